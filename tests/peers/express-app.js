// Express with its default settings. Each handler answers with its pattern, as the gateway spells it.
import express from "express";

const app = express();
for (const suffix of ["all:cancel", "{id}:cancel", "{id}.tar.gz", "{id}.gz", "{id}"]) {
  const pattern = `/jobs/${suffix}`;
  app.post(pattern.replace(":", "\\:").replace("{id}", ":id"), (_, response) => response.json(pattern));
}
app.listen(Number(process.argv[2]), "127.0.0.1");
