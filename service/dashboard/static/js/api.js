// The REST API. The token travels in a header and nowhere else.

import { forBrowser, forTab } from "./storage.js";

const ROOT = "api/v1";
const TOKEN = "tauflux.token";
const READ_LIMIT_S = 15;
const NO_ANSWER = "the service does not answer";

let token = forTab.getItem(TOKEN) ?? forBrowser.getItem(TOKEN);

/** A problem document. `status` is 0 if no answer came. */
export class Problem extends Error {
  constructor(status, detail, errors = []) {
    super(detail);
    this.status = status;
    this.errors = errors;
  }
}

export const hasToken = () => token !== null;

/** Keeps the token for this tab, or with `remember` for this browser. Null forgets it. */
export function setToken(value, remember = false) {
  token = value;
  forTab.removeItem(TOKEN);
  forBrowser.removeItem(TOKEN);
  if (value !== null) (remember ? forBrowser : forTab).setItem(TOKEN, value);
}

export function url(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value]),
  );
  return ROOT + path + (pairs.length ? `?${new URLSearchParams(pairs)}` : "");
}

export const get = (path, query, { limitS = READ_LIMIT_S, bearer } = {}) =>
  send("GET", url(path, query), { limitS, bearer });

export const post = (path, body, query) => send("POST", url(path, query), { body });

export const patch = (path, body) => send("PATCH", url(path), { body });

export const getDescription = () => send("GET", "openapi.json", { limitS: READ_LIMIT_S });

export const remove = (path) => send("DELETE", url(path), {});

async function send(method, target, { body, limitS, bearer = token }) {
  const headers = bearer === null ? {} : { Authorization: `Bearer ${bearer}` };
  if (body) headers["Content-Type"] = "application/json";
  const abort = new AbortController();
  const timer = limitS && setTimeout(() => abort.abort(), limitS * 1000);
  let response, text;
  try {
    const options = { method, headers, cache: "no-store", signal: abort.signal };
    response = await fetch(target, { ...options, body: JSON.stringify(body) });
    text = await response.text();
  } catch {
    throw new Problem(0, NO_ANSWER);
  } finally {
    clearTimeout(timer);
  }
  return decode(response.status, text);
}

/** Sends a file as the body. Unlike fetch, XMLHttpRequest tells how far it has come. */
export async function upload(path, query, file, { method, type, onProgress, signal }) {
  const request = new XMLHttpRequest();
  request.open(method, url(path, query));
  request.setRequestHeader("Content-Type", type);
  if (token !== null) request.setRequestHeader("Authorization", `Bearer ${token}`);
  request.upload.onprogress = (event) => onProgress(event.loaded / event.total);
  signal.onabort = () => request.abort();
  await new Promise((resolve) => {
    request.onloadend = resolve;
    request.send(file);
  });
  if (!request.status) throw new Problem(0, "the upload was cut off");
  return decode(request.status, request.responseText);
}

function decode(status, text) {
  let content;
  try {
    content = status === 204 ? null : JSON.parse(text);
  } catch {
    throw new Problem(status, `${NO_ANSWER} (HTTP ${status})`); // A proxy's page, most likely.
  }
  if (status >= 400) throw new Problem(status, String(content.detail), content.errors);
  return content;
}
