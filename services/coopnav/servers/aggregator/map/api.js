// The REST API and its stream. Paths are relative, so the map also works under a proxy's prefix.

const TOKEN_KEY = "coopnav-token";
const SILENCE_MS = 30_000; // the stream says something at least every 10 s

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }

  get needsToken() {
    return this.status === 401 || this.status === 403;
  }
}

export const hasToken = () => Boolean(sessionStorage.getItem(TOKEN_KEY));
export const setToken = (token) => sessionStorage.setItem(TOKEN_KEY, token);

async function request(path, signal) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  if (/[^ -~]/.test(token ?? "")) throw new Refusal(401, "the token has characters that no token has; copy it again.");
  const response = await fetch(path, { signal, headers: token ? { Authorization: `Bearer ${token}` } : {} });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? `the server answered ${response.status}.`);
}

export const get = async (path) => (await request(path, AbortSignal.timeout(SILENCE_MS))).json();

export const vehiclePath = (id) => `v1/vehicles/${encodeURIComponent(id)}`;

/** The items of a list, following its pages until there are `most`. */
export async function getItems(path, most) {
  let page = await get(path);
  const items = [...page.items];
  while (page.next && items.length < most) {
    page = await get(`${path}?cursor=${encodeURIComponent(page.next)}`);
    items.push(...page.items);
  }
  return { items, complete: !page.next };
}

/** Passes on each fix until the stream ends. EventSource is of no use here, since it cannot send a token. */
export async function streamFixes(intervalS, signal, onOpen, onFix) {
  const response = await request(`v1/stream?interval_s=${intervalS}`, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  onOpen();
  for (let rest = ""; ;) {
    const watchdog = setTimeout(() => reader.cancel(), SILENCE_MS);
    const { value, done } = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) return;
    const lines = (rest + value).split("\n");
    rest = lines.pop();
    for (const line of lines) if (line.startsWith("data: {")) onFix(JSON.parse(line.slice("data: ".length)));
  }
}
