"""FastAPI with its default settings, which redirect a path that lacks its trailing slash."""

from fastapi import FastAPI

app = FastAPI()


@app.get("/open/items/")
def items():
    return ["found"]
