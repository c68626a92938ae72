// A service that takes only requests which came through the gateway. It needs `npm install jose`.
import { createServer } from "node:http";
import { createRemoteJWKSet, jwtVerify } from "jose";

const keys = createRemoteJWKSet(new URL(process.env.JWKS_URL ?? "http://127.0.0.1:9090/.well-known/jwks.json"));
const expected = { issuer: "aaf-gateway", audience: process.env.AUDIENCE ?? "firewall", algorithms: ["ES256", "EdDSA"] };

createServer(async (request, response) => {
  try {
    const { payload } = await jwtVerify(String(request.headers["x-auth-assertion"]), keys, expected);
    // Take the identity from the payload: the other headers are not signed.
    response.end(JSON.stringify({ subject: payload.sub, org: payload.org_id, scopes: payload.scopes }));
  } catch {
    response.writeHead(401).end();
  }
}).listen(Number(process.env.PORT ?? 3000), "127.0.0.1");
