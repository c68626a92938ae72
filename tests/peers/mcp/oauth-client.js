// Finds the provider from the server's URL alone, gets a token, and prints what came of calling two tools.
// Arguments: the SDK's major version, the URL, and a client's id and secret. With neither, it registers itself and
// signs a person in.
import { clientParts } from "./sdks.js";

const [major, url, clientId, clientSecret] = process.argv.slice(2);
const { Client, ClientCredentialsProvider, StreamableHTTPClientTransport, UnauthorizedError } = await clientParts(major);
const CALLBACK = "http://127.0.0.1:1/callback";

/** What an app keeps while a person signs in. */
function appProvider() {
  const saved = {};
  return {
    saved,
    redirectUrl: CALLBACK,
    clientMetadata: { redirect_uris: [CALLBACK], token_endpoint_auth_method: "none" },
    clientInformation: () => saved.client,
    saveClientInformation: (client) => void (saved.client = client),
    tokens: () => saved.tokens,
    saveTokens: (tokens) => void (saved.tokens = tokens),
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: (verifier) => void (saved.verifier = verifier),
    redirectToAuthorization: (start) => void (saved.start = start),
  };
}

/** Plays the person's browser through the provider's own forms, and returns the callback's query. */
async function signIn(start) {
  const cookies = new Map();
  let [address, body] = [new URL(start), undefined];
  for (let step = 0; step < 10; step++) {
    const headers = { Cookie: [...cookies.values()].join("; ") };
    const response = await fetch(address, { method: body ? "POST" : "GET", body, headers, redirect: "manual" });
    for (const cookie of response.headers.getSetCookie()) cookies.set(cookie.split("=")[0], cookie.split(";")[0]);
    const [location, page] = [response.headers.get("location"), await response.text()];
    if (location?.startsWith(CALLBACK)) return new URL(location).searchParams;
    const prompt = page.match(/name="prompt" value="(\w+)"/)?.[1];
    if (!location && !prompt) throw new Error(page);
    address = new URL(location ?? address, address);
    body = location ? undefined : new URLSearchParams({ prompt, login: "alice", password: "any" });
  }
  throw new Error("the provider never sent the person back");
}

// With client credentials, the first major version asks only for the scopes that it is given, whatever the challenge says.
const scope = major === "1" ? "actions:read" : undefined;
const authProvider = clientId ? new ClientCredentialsProvider({ clientId, clientSecret, scope }) : appProvider();
const newTransport = () => new StreamableHTTPClientTransport(new URL(url), { authProvider });
const newClient = () => new Client({ name: "test", version: "1.0.0" });

if (!clientId) {
  const transport = newTransport();
  const refusal = await newClient().connect(transport).catch((error) => error);
  if (!(refusal instanceof UnauthorizedError)) throw refusal;
  const query = await signIn(authProvider.saved.start);
  await transport.finishAuth(major === "1" ? query.get("code") : query);
}
const client = newClient();
await client.connect(newTransport());
const call = async (name) => (await client.callTool({ name, arguments: {} })).content[0].text;
console.log(JSON.stringify([await call("search"), await call("refund")]));
await client.close();
