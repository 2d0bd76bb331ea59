import type { Logger } from '../base/logger.js';
import { preview } from '../base/text.js';
import { isLoopback } from '../service/http/access.js';
import { type Address, HttpServer } from '../service/http/server.js';
import { checkToken } from '../service/http/token.js';
import { createService, type Served } from '../service/service.js';
import { UsageError } from './exit.js';

/** The argument of `--http`. An address that others could reach is refused here, before anything is bound. */
export function parseAddress(text: string): Address {
  const [, bracketed, named, port] = /^(?:(?:\[([\da-f:.]+)\]|([\w.-]+)):)?(\d{1,5})$/i.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) {
    throw new UsageError(`--http takes PORT or HOST:PORT, as in 8080 or [::1]:8080, not ${preview(text)}.`);
  }
  const host = bracketed ?? named ?? '127.0.0.1';
  if (checkToken() !== undefined || isLoopback(host)) return { host, port: Number(port) };
  throw new UsageError(
    `Other machines could reach ${host}, so the service needs a token there. Set MILLPOND_TOKEN, or give --http a port alone.`,
  );
}

export function listen(text: string): Promise<HttpServer> {
  return HttpServer.listen(parseAddress(text));
}

export function serveOn(server: HttpServer, served: Served, logger?: Logger): void {
  server.serve(createService(served, { logger }));
  logger?.info({ url: server.url }, `The dashboard and the service are at ${server.url}`);
}
