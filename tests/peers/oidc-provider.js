// An OpenID provider. Its access tokens are JWTs for the resource that a client names, and anyone may register a
// client or sign in under any name. A resource `urn:alg:NAME` picks the algorithm.
// Arguments: a port.
import { generateKeyPairSync } from "node:crypto";
import Provider from "oidc-provider";

const port = Number(process.argv[2]);
const scopes = ["actions:read", "approvals:write"];
const key = (type, options) => generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });

const provider = new Provider(`http://127.0.0.1:${port}`, {
  jwks: {
    keys: [
      key("rsa", { modulusLength: 2048 }),
      key("ec", { namedCurve: "P-256" }),
      key("ec", { namedCurve: "P-384" }),
      key("ed25519"),
    ],
  },
  clients: ["reporter", "nightly"].map((name) => ({
    client_id: name,
    client_secret: `secret-of-${name}`,
    grant_types: ["client_credentials"],
    response_types: [],
    redirect_uris: [],
  })),
  scopes: ["openid", "offline_access", ...scopes],
  features: {
    clientCredentials: { enabled: true },
    registration: { enabled: true },
    resourceIndicators: {
      getResourceServerInfo: (_, resource) => ({
        scope: scopes.join(" "),
        accessTokenFormat: "jwt",
        jwt: { sign: { alg: resource.match(/^urn:alg:(.*)/)?.[1] ?? "RS256" } },
      }),
    },
  },
});
provider.listen(port, "127.0.0.1");
