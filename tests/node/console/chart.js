// Uses the console, in whose chart only `before` calls to a service may show, and then makes `calls` more.
import assert from "node:assert/strict";
import { follow, given, panel, run, shows, signIn, statusOf } from "./browser.js";

const { admin, before, calls } = given;

await run(async () => {
  await signIn(admin.secret);
  for (const name of ["operator", "Organization"]) {
    await follow(name);
    await shows(new RegExp(`^${before} allowed 0 refused`), panel("Requests"));
  }
  for (let made = 0; made < calls; made += 1) assert.equal(await statusOf(admin.secret), 200);
});
