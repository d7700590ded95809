"""Run a benchmark's jobs in parallel, and keep each result so that a long run can resume."""

import argparse
import json
import multiprocessing
import os
from pathlib import Path

# One BLAS thread a worker: the workers already fill the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def argument_parser(description, solvers):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--solvers", nargs="+", default=list(solvers))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--cache", type=Path, help="a file of finished runs, read and extended")
    return parser


def run_jobs(function, jobs, options):
    """Return ``{job: function(*job)}``; each job is a tuple of strings and numbers."""
    done = {}
    if options.cache and options.cache.exists():
        for line in options.cache.read_text().splitlines():
            job, result = json.loads(line)
            done[tuple(job)] = result
    todo = [(function, job) for job in dict.fromkeys(jobs) if job not in done]
    with multiprocessing.get_context("spawn").Pool(options.jobs) as pool:
        for job, result in pool.imap_unordered(_run, todo):
            done[job] = result
            if options.cache:
                with options.cache.open("a") as file:
                    file.write(json.dumps([job, result]) + "\n")
    return {job: done[job] for job in jobs}


def _run(task):
    function, job = task
    return job, function(*job)


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(str(cell) for cell in row) + " |")
