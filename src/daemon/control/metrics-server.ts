/** Serves `/metrics` and `/health` over HTTP. */
import { createServer, type IncomingMessage } from 'node:http';
import { collectDefaultMetrics, Registry } from 'prom-client';
import type { HostPort } from '../../base/net/host-port.js';
import type { Status } from './status.js';
import { messageOf } from '../../base/errors.js';
import { type Binder, listen } from '../../base/net/listen.js';
import { registryOf } from './metrics-registry.js';

const MAX_CONNECTIONS = 32;
const TIMEOUT = 10_000;

type Response = readonly [status: number, type: string, body: string];

let ofProcess: Registry | undefined;

function processMetrics(): Registry {
  if (!ofProcess)
    collectDefaultMetrics({ register: (ofProcess = new Registry()), eventLoopMonitoringPrecision: 100 });
  return ofProcess;
}

async function respond(
  { method, url = '' }: IncomingMessage,
  status: () => Promise<Status>,
): Promise<Response> {
  if (method !== 'GET' && method !== 'HEAD') return [405, 'text/plain', 'Use GET.\n'];
  const [path] = url.split('?');
  if (path === '/metrics') {
    const registry = Registry.merge([registryOf(await status()), processMetrics()]);
    return [200, registry.contentType, await registry.metrics()];
  }
  if (path !== '/health' && path !== '/healthz') return [404, 'text/plain', 'Try /metrics or /health.\n'];
  const { problems } = await status();
  const ok = problems.length === 0;
  return [ok ? 200 : 503, 'application/json', `${JSON.stringify({ ok, problems })}\n`];
}

export async function serveMetrics(
  at: HostPort,
  status: () => Promise<Status>,
  binder?: Binder,
): Promise<{ close(): Promise<void> }> {
  let running: Promise<Status> | undefined;
  // Requests that come together share one look at the sets.
  const shared = (): Promise<Status> => (running ??= status().finally(() => (running = undefined)));
  const options = { requestTimeout: TIMEOUT, headersTimeout: TIMEOUT, connectionsCheckingInterval: TIMEOUT };
  const server = createServer(options, (request, response) => {
    void respond(request, shared)
      .catch((error: unknown): Response => [500, 'text/plain', `${messageOf(error)}\n`])
      .then(([code, type, body]) => response.writeHead(code, { 'content-type': type }).end(body));
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.timeout = TIMEOUT;
  processMetrics();
  await listen(server, { kind: 'tcp', ...at }, binder);
  return {
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
