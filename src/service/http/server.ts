import { once } from 'node:events';
import { createServer, type Server, STATUS_CODES } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { getRequestListener } from '@hono/node-server';
import { formatBytes } from '../../base/text.js';
import { MillpondError, messageOf, systemCode } from '../../errors.js';
import { CLIENT_MS_MAX, CONNECTIONS_MAX, HEADER_BYTES_MAX, HEADERS_MS_MAX } from '../limits.js';
import type { Service } from '../service.js';
import { PROBLEM_TYPE, problem, Refusal } from './problem.js';
import { responseOf } from './reply.js';

/** How long requests in flight get to finish once the server closes. */
const CLOSE_MS_MAX = 10_000;
const IDLE_SWEEP_MS = 20;

/** Where to listen. */
export interface Address {
  readonly host: string;
  readonly port: number;
}

/** The command's own server. It is bound first, so that a port that is taken stops nothing and fences nobody. */
export class HttpServer {
  #service: Service | undefined;
  readonly #server: Server;
  #closed: Promise<void> | undefined;

  private constructor() {
    const { listener, QuickResponse } = keepingGlobals(() =>
      getRequestListener(
        (request, { incoming, outgoing }): Response | Promise<Response> =>
          this.#service?.(request, { incoming, outgoing, QuickResponse }) ??
          responseOf(problem(new MillpondError('UNAVAILABLE', 'The service is starting. Try again.'))),
        { errorHandler: (error) => responseOf(problem(malformed(error))) },
      ),
    );
    const limits = {
      maxHeaderSize: HEADER_BYTES_MAX,
      headersTimeout: HEADERS_MS_MAX,
      requestTimeout: 2 * CLIENT_MS_MAX,
    };
    this.#server = createServer({ ...limits, connectionsCheckingInterval: 1000 }, listener).on(
      'clientError',
      refuseConnection,
    );
    this.#server.maxConnections = CONNECTIONS_MAX;
  }

  static async listen({ host, port }: Address): Promise<HttpServer> {
    const server = new HttpServer();
    await once(server.#server.listen(port, host), 'listening').catch((error: unknown) => {
      const message = `Cannot listen on ${host}:${port} (${messageOf(error)}). Give --http another address, or stop what uses this one.`;
      throw new MillpondError('INVALID_ARGUMENT', message, { cause: error });
    });
    return server;
  }

  get url(): string {
    const { address, family, port } = this.#server.address() as AddressInfo;
    return `http://${family === 'IPv6' ? `[${address}]` : address}:${port}`;
  }

  serve(service: Service): void {
    this.#service = service;
  }

  /** Takes no new connection, ends the feeds, and resolves once the requests in flight are answered. */
  close(): Promise<void> {
    this.#closed ??= new Promise((resolve) => {
      const server = this.#server;
      // A client that keeps its connection busy is told to close it with its next reply.
      server.prependListener('request', (_request, response) => response.setHeader('connection', 'close'));
      const sweep = setInterval(() => server.closeIdleConnections(), IDLE_SWEEP_MS);
      const limit = setTimeout(() => server.closeAllConnections(), CLOSE_MS_MAX);
      server.close(() => {
        clearInterval(sweep);
        clearTimeout(limit);
        resolve();
      });
      this.#service?.close();
    });
    return this.#closed;
  }
}

/**
 * `@hono/node-server` offers its quick `Response` only by replacing the global classes, which a user's job would see.
 * So we take it from there, and put Node's back.
 */
function keepingGlobals<T>(create: () => T): { listener: T; QuickResponse: typeof Response } {
  const { Request: ownRequest, Response: ownResponse } = globalThis;
  const made = { listener: create(), QuickResponse: Response };
  Object.defineProperties(globalThis, { Request: { value: ownRequest }, Response: { value: ownResponse } });
  return made;
}

function malformed(error: unknown): Refusal {
  return new Refusal(400, 'INVALID_ARGUMENT', `The request is not valid HTTP (${messageOf(error)}). Mend the client.`);
}

/** For what Node refuses before there is a request. */
function refuseConnection(error: Error, socket: Duplex): void {
  const refusal =
    systemCode(error) === 'HPE_HEADER_OVERFLOW'
      ? new Refusal(431, 'LIMIT_EXCEEDED', `The URL and headers exceed ${formatBytes(HEADER_BYTES_MAX)}. Shorten them.`)
      : systemCode(error) === 'ERR_HTTP_REQUEST_TIMEOUT'
        ? new Refusal(408, 'LIMIT_EXCEEDED', 'The request took too long to arrive. Send it again.')
        : malformed(error);
  const body = problem(refusal).body as string;
  const head = `HTTP/1.1 ${refusal.status} ${STATUS_CODES[refusal.status]}\r\nConnection: close\r\nContent-Type: ${PROBLEM_TYPE}`;
  // As Node itself does: a reply that has begun must not get another in its middle.
  const isReplying = (socket as { _httpMessage?: { headersSent: boolean } })._httpMessage?.headersSent;
  if (socket.writable && !isReplying)
    socket.write(`${head}\r\nContent-Length: ${Buffer.byteLength(body)}\r\n\r\n${body}`);
  socket.destroy();
}
