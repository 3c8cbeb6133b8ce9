// Redis, keeping nothing on disk, so that each start is an empty one.
import type { Host } from './host.js';
import type { LabProcess } from './process.js';

export async function startRedis(host: Host, password: string): Promise<LabProcess> {
  await host.install('redis-server');
  const redis = host.spawn(['redis-server', '--save', '', '--requirepass', password], { cwd: '/var/tmp' });
  await redis.waitForLog(/Ready to accept connections/);
  return redis;
}

/**
 * Redis on TLS alone, which by default wants a client certificate. /etc/tls gets NAME.crt and NAME.key for
 * `ca`, for `redis` (named redis.test) and `client`, which it signed, and for a `stranger` that it did not.
 * `admin` runs a command with all rights.
 */
export async function startTlsRedis(host: Host) {
  await host.install('redis-server', 'openssl');
  await host.sh(`mkdir /etc/tls; cd /etc/tls
    make() { openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout $1.key -out $1.crt -subj /CN=$1.test "\${@:2}"; }
    make ca; make stranger
    for name in redis client; do make $name -CA ca.crt -CAkey ca.key -addext subjectAltName=DNS:$name.test; done`);
  const socket = '/run/redis.sock';
  const files = '--tls-cert-file redis.crt --tls-key-file redis.key --tls-ca-cert-file ca.crt'.split(' ');
  const listen = ['--port', '0', '--tls-port', '6379', '--unixsocket', socket, '--protected-mode', 'no'];
  const redis = host.spawn(['redis-server', '--save', '', ...listen, ...files], { cwd: '/etc/tls' });
  await redis.waitForLog(/ready to accept connections/i);
  return { admin: async (...words) => (await host.run(['redis-cli', '-s', socket, ...words])).stdout };
}
