"""FastAPI with its default settings, which redirect a path that lacks its trailing slash."""

from fastapi import FastAPI

app = FastAPI()


@app.get("/open/items/")
def items():
    return ["found"]


def add_job_handler(pattern):
    """Answers with its own pattern, so that a test sees which handler ran."""
    app.post(pattern)(lambda: pattern)


for suffix in ["all:cancel", "{id}:cancel", "{id}.tar.gz", "{id}.gz", "{id}"]:
    add_job_handler(f"/jobs/{suffix}")
