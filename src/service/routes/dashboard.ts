import { readFile } from 'node:fs/promises';
import { type Reply, reply } from '../http/reply.js';
import { PACKAGE } from '../package.js';
import { type Route, route } from './route.js';

/** Should a user's text ever be taken for markup, it could still run nothing and reach nowhere. */
const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

function file(path: string, name: string, type: string, summary: string): Route {
  const handle = async (): Promise<Reply> => {
    const text = await readFile(new URL(`dist/bundle/page/${name}`, PACKAGE), 'utf8');
    return reply(text, `${type}; charset=utf-8`, { 'content-security-policy': POLICY });
  };
  return route({ method: 'get', path, summary, reply: type, isPublic: true, handle });
}

export const page = file('/', 'index.html', 'text/html', 'The dashboard.');
export const script = file('/dashboard.js', 'dashboard.js', 'text/javascript', "The dashboard's script.");
export const style = file('/dashboard.css', 'dashboard.css', 'text/css', "The dashboard's style.");
