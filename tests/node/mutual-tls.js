// An HTTPS server that takes only clients of its own authority. It refuses the others with no TLS alert.
import { readFileSync } from "node:fs";
import { createServer } from "node:https";

const { port } = JSON.parse(process.argv[2]);
const [ca, cert, key] = ["ca.pem", "cert.pem", "key.pem"].map((name) => readFileSync(name));
createServer({ ca, cert, key, requestCert: true }, (_request, response) => response.end("{}")).listen(
  port,
  "127.0.0.1",
  () => console.log("listening"),
);
