"""Descents on fitted models, which work however exact the values are.

``search`` is the plugin, which says where descents start. ``descent`` is the method, and the place
to begin reading. Each other file is one thing that the method uses.
"""
