import { hostname } from 'node:os';
import type { Logger } from '../base/logger.js';
import { preview } from '../base/text.js';
import { isLoopback } from '../service/http/access.js';
import { type Address, HttpServer } from '../service/http/server.js';
import { checkToken } from '../service/http/token.js';
import { createService, type Served } from '../service/service.js';
import { UsageError } from './exit.js';

const PORT_MAX = 65_535;

/** The argument of `--http`. An address that others could reach is refused here, before anything is bound. */
export function parseAddress(text: string): Address {
  const [, bracketed, named, port] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]+)):)?(\d{1,5})$/i.exec(text) ?? [];
  if (port === undefined || Number(port) > PORT_MAX) {
    throw new UsageError(`--http takes PORT or HOST:PORT, as in 8080 or [::1]:8080, not ${preview(text)}.`);
  }
  const host = bracketed ?? named ?? '127.0.0.1';
  if (checkToken() !== undefined || isLoopback(host)) return { host, port: Number(port) };
  throw new UsageError(
    `Other machines could reach ${host}, so the service needs a token there. Set MILLPOND_TOKEN, or give --http a port alone.`,
  );
}

/** A worker's port is as far above the one given as its rank. With port 0 the system chooses for each. */
export function listen(text: string, rank = 0): Promise<HttpServer> {
  const { host, port } = parseAddress(text);
  if (port + rank <= PORT_MAX) return HttpServer.listen({ host, port: port === 0 ? 0 : port + rank });
  throw new UsageError(`Each worker takes the next port from ${port} up, and they end at ${PORT_MAX}. Start lower.`);
}

/** So that a port that is taken stops the start before any worker has touched the location. */
export async function checkPortsFree(text: string, workers: number): Promise<void> {
  for (let rank = workers - 1; rank >= 0; rank--) await (await listen(text, rank)).close();
}

/** A wildcard address means nothing on another machine, so this one's name stands in for it. */
export function urlForOthers(url: string): string {
  return url.replace(/\/\/(0\.0\.0\.0|\[::\]):/, `//${hostname()}:`);
}

export function serveOn(server: HttpServer, served: Served, logger?: Logger): void {
  server.serve(createService(served, { logger }));
  logger?.info({ url: server.url }, `The dashboard and the service are at ${server.url}`);
}
