// Requests to the gateway. Paths are relative, so the page works under any prefix.

const JOB_POLL_MS = 400;
const JOB_SILENCE_MS = 30_000;
const UNAUTHORIZED = 401;
const MAX_BODY_BYTES = 1_000_000;

/** A refusal in a sentence, with one for each field at fault. Without an answer it has no status. */
export class ApiError extends Error {
  constructor(message, fields = {}, status = null) {
    super(message);
    Object.assign(this, { fields, status });
  }
}

export const fieldError = (fields) => new ApiError("Nothing was changed.", fields);

async function request(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new ApiError("The gateway does not answer.");
  });
  if (response.ok) return response;
  if (response.status === UNAUTHORIZED) location.reload(); // which gives the login form
  const refusal = await response.json().catch(() => null);
  if (!refusal?.error) throw new ApiError(`The gateway does not answer (HTTP ${response.status}).`);
  throw new ApiError(refusal.error, refusal.fields, response.status);
}

export const get = async (path, signal) => (await request(path, { signal })).json();

async function change(method, path, body) {
  const { token } = await get("api/session"); // afresh, since a restart makes a new one
  return (await request(path, { method, body, headers: { "X-CSRF-Token": token } })).json();
}

export const post = (path, body = {}) => change("POST", path, JSON.stringify(body));
export const remove = (path) => change("DELETE", path);

export async function upload(path, file) {
  // The gateway refuses it too, but a browser may not hear that while it is still sending.
  if (file.size > MAX_BODY_BYTES) throw new ApiError("That is larger than 1 MB; is it the right file?");
  return change("POST", path, file);
}

export async function download(path, name) {
  const href = URL.createObjectURL(await (await request(path)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), JOB_SILENCE_MS);
}

/** Follows work that outlasts its request, and gives its items. `onItem` gets each as it comes. */
export async function follow({ job }, onItem = () => {}) {
  const items = [];
  let heardAt = Date.now();
  for (;;) {
    const news = await get(`api/jobs/${job}?skip=${items.length}`).catch((error) => {
      if (error.status || Date.now() - heardAt > JOB_SILENCE_MS) throw error;
    });
    if (news) {
      heardAt = Date.now();
      items.push(...news.items);
      news.items.forEach((item) => onItem(item));
      if (news.error) throw new ApiError(news.error);
      if (news.done) return items;
    }
    await new Promise((resolve) => setTimeout(resolve, JOB_POLL_MS));
  }
}
