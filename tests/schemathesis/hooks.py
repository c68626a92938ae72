"""Gives Schemathesis a working admin key, and tells it of the rules that a JSON Schema cannot state."""

import json
import os
import re
import subprocess
import uuid

import schemathesis
from schemathesis.core.failures import AcceptedNegativeData
from schemathesis.openapi.checks import RejectedPositiveData

# The document gives these rules in words. Any other 400 to a request that it allows is a failure.
RULES_IN_WORDS = [
    "at most 100 years",
    "must be from 1s to 24h",
    "whole number of seconds",
    "a date (2027-03-01) or never",
    "could be minutes or months",
    "must be in the future",
    "longest key life",
    "invisible character",
    "looks like a key or a token",
    "unknown scope",
    "different reasons",
    "cannot hold",
    "key has no scopes",
    "`allow_from` is not valid",
    "must be a `next_cursor` of this list",
]


def create_key(org, name, *options):
    command = [
        os.environ["AAF_GATEWAY_BINARY"],
        "keys",
        "create",
        "--json",
        "--org",
        org,
        "--name",
        name,
        *options,
    ]
    return json.loads(subprocess.check_output(command))


class Organization:
    """An admin, and an agent for the calls to act on."""

    def __init__(self):
        name = uuid.uuid4().hex
        self.admin = create_key(name, "admin", "--type", "admin", "--scopes", "admin:*")
        create_key(name, "support-bot", "--type", "agent")


organization = Organization()


@schemathesis.auth(refresh_interval=None)
class AdminKey:
    def get(self, case, context):
        return organization.admin["key"]

    def set(self, case, data, context):
        case.headers["X-Agent-Key"] = data


@schemathesis.hook
def after_call(context, case, response):
    """Some calls end their own key. Without a new one, all later calls would get 401, and try nothing."""
    global organization
    sent_the_key = response.request.headers.get("X-Agent-Key") == organization.admin["key"]
    revoked_it = case.path == "/v1/auth/revoke" and response.status_code == 200
    if sent_the_key and (revoked_it or response.status_code == 401):
        organization = Organization()


@schemathesis.hook
def filter_failure(context, failure, case, response):
    # A revocation goes through whatever its body is, but for a `reason` that cannot be kept.
    if isinstance(failure, AcceptedNegativeData) and case.method == "DELETE" and "in body" in failure.message:
        return isinstance(case.body, dict) and "reason" in case.body
    if not isinstance(failure, RejectedPositiveData) or response.status_code != 400:
        return True
    message = response.json()["message"]
    # A period that overflows 64 bits is over 100 years too, but gets the message of one that cannot be read.
    overflows = "write a length of time" in message and re.search("[0-9]{10}", f"{case.query} {case.body}")
    return not (overflows or any(rule in message.lower() for rule in RULES_IN_WORDS))
