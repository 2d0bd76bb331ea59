import { readFile } from 'node:fs/promises';
import { headersOf } from './problem.js';
import { type Route, route } from './route.js';

/** Where the build puts the page. This file is as deep as the bundle, so the path holds from both. */
const FOLDER = new URL('../../dist/bundle/page/', import.meta.url);
/** Should a user's text ever be taken for markup, it could still run nothing and reach nowhere. */
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

function file(path: string, name: string, type: string, summary: string): Route {
  const headers = { ...headersOf(`${type}; charset=utf-8`), 'content-security-policy': POLICY };
  const handle = async (): Promise<Response> =>
    new Response(await readFile(new URL(name, FOLDER), 'utf8'), { headers: { ...headers } });
  return route({ method: 'get', path, summary, reply: type, isPublic: true, handle });
}

export const page = file('/', 'index.html', 'text/html', 'The dashboard.');
export const script = file('/dashboard.js', 'dashboard.js', 'text/javascript', "The dashboard's script.");
export const style = file('/dashboard.css', 'dashboard.css', 'text/css', "The dashboard's style.");
