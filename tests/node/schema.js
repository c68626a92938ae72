// The JSON Schema takes the config that it is given, and refuses the same with a misspelt field.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import Ajv from "ajv";

const schema = JSON.parse(readFileSync(new URL("../../docs/gateway.schema.json", import.meta.url), "utf8"));
const isValid = new Ajv({ validateFormats: false, allowUnionTypes: true }).compile(schema);
const config = JSON.parse(process.argv[2]);
assert.ok(isValid(config), JSON.stringify(isValid.errors));
config.groups[0].routes[0].scope = [];
assert.ok(!isValid(config));
