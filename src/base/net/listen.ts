/**
 * Binds a server to a TCP address or a Unix socket, or rejects with an Error that names the endpoint, the
 * cause and the mend. A Unix socket appears at its path with its final owner and mode, replaces only a
 * socket that nobody listens on, and is removed when the server closes.
 */
import type { Socket as Datagrams } from 'node:dgram';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { dirname, join, resolve } from 'node:path';
import { findGroupId, findUser } from '../accounts.js';
import { formatHostPort, type HostPort } from './host-port.js';

export type Endpoint =
  | { kind: 'tcp'; host: string; port: number; ipv6Only?: boolean }
  | { kind: 'unix'; path: string; owner?: string; group?: string; mode?: number };
type UnixEndpoint = Extract<Endpoint, { kind: 'unix' }>;

/** Has another process bind a socket, and brings it here. */
export interface Binder {
  /** Gives a handle for `server.listen`. */
  stream(endpoint: Endpoint): Promise<object>;
  datagrams(at: HostPort): Promise<Datagrams>;
}

const DEFAULT_MODE = 0o660;
const BACKLOG = 4096;
/** The size of sun_path less its NUL. Node cuts longer paths short without a word. */
const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;

function describeEndpoint(endpoint: Endpoint): string {
  return endpoint.kind === 'unix' ? `unix:${endpoint.path}` : formatHostPort(endpoint);
}

export async function listen(server: net.Server, endpoint: Endpoint, binder?: Binder): Promise<void> {
  try {
    server.once('close', await bindServer(server, endpoint, binder));
  } catch (cause) {
    throw new Error(`cannot listen on ${describeEndpoint(endpoint)}: ${explain(cause, endpoint)}`, { cause });
  }
}

/** Rejects with the system's own error. Returns the function that removes a Unix socket's path. */
export async function bindServer(
  server: net.Server,
  endpoint: Endpoint,
  binder?: Binder,
): Promise<() => void> {
  if (binder) await bind(server, await binder.stream(endpoint));
  else if (endpoint.kind === 'unix') return listenUnix(server, endpoint);
  else
    await bind(server, {
      host: endpoint.host,
      port: endpoint.port,
      ipv6Only: endpoint.ipv6Only && net.isIPv6(endpoint.host),
      exclusive: true,
    });
  return () => {};
}

async function bind(server: net.Server, options: net.ListenOptions | object): Promise<void> {
  server.listen(options, BACKLOG);
  await once(server, 'listening');
}

async function listenUnix(server: net.Server, endpoint: UnixEndpoint): Promise<() => void> {
  const path = resolve(endpoint.path);
  const prefix = `${dirname(path)}/.`;
  if (Math.max(Buffer.byteLength(path), Buffer.byteLength(`${prefix}XXXXXX/s`)) > MAX_PATH_BYTES) {
    throw new Error(`the path is too long for a socket (${MAX_PATH_BYTES} bytes). Use a shorter directory.`);
  }
  const uid = accountId('user', endpoint.owner);
  const gid = accountId('group', endpoint.group);
  await removeStaleSocket(path);

  // The socket is made in a directory that only we can enter. The umask would do too, but it is shared
  // with every other file that this process is creating.
  const staging = privateDirectory(prefix);
  try {
    const staged = join(staging.path, 's');
    await bind(server, { path: staged, exclusive: true });
    try {
      fs.chmodSync(staged, endpoint.mode ?? DEFAULT_MODE);
      if (uid !== -1 || gid !== -1) fs.chownSync(staged, uid, gid);
      publish(staged, path);
    } catch (error) {
      server.close();
      throw error;
    }
  } finally {
    staging.remove();
  }

  const ours = identity(path);
  return () => {
    try {
      // A successor may have taken the path while our last connections were finishing.
      if (identity(path) === ours) fs.unlinkSync(path);
    } catch {
      // Already gone, or left for the next start to replace.
    }
  };
}

/** On Linux it is reached by its descriptor, so that whoever may write next to it cannot swap it for a link. */
function privateDirectory(prefix: string): { path: string; remove(): void } {
  const made = fs.mkdtempSync(prefix);
  const fd = fs.openSync(made, fs.constants.O_RDONLY | fs.constants.O_DIRECTORY | fs.constants.O_NOFOLLOW);
  const { uid, mode } = fs.fstatSync(fd);
  const pinned = `/proc/self/fd/${fd}`;
  const path = process.platform === 'linux' && fs.existsSync(pinned) ? pinned : made;
  const remove = (): void => {
    fs.rmSync(join(path, 's'), { force: true });
    fs.closeSync(fd);
    fs.rmdirSync(made);
  };
  if (uid === process.geteuid?.() && (mode & 0o077) === 0) return { path, remove };
  fs.closeSync(fd);
  throw new Error(`${made} was replaced while the socket was being made. Choose a directory of its own.`);
}

function identity(path: string): string {
  const stat = fs.lstatSync(path, { bigint: true });
  return `${stat.ino} ${stat.mtimeNs}`;
}

/** A link, unlike a rename, cannot overwrite what appeared meanwhile; but not every system allows one. */
function publish(staged: string, path: string): void {
  try {
    fs.linkSync(staged, path);
  } catch (error) {
    if (fs.lstatSync(path, { throwIfNoEntry: false })) throw error;
    fs.renameSync(staged, path);
  }
}

async function removeStaleSocket(path: string): Promise<void> {
  const stat = fs.lstatSync(path, { throwIfNoEntry: false });
  if (!stat) return;
  if (!stat.isSocket()) throw new Error('the path exists and is not a socket. Move it, or choose another.');
  const probe = net.connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ECONNREFUSED' || code === 'ENOENT') return fs.rmSync(path, { force: true });
    // EAGAIN is a live listener with a full backlog.
    if (code !== 'EAGAIN') throw error;
  } finally {
    probe.destroy();
  }
  throw new Error('another process is listening there. Stop it, or choose another path.');
}

/** Returns -1, which chown takes as "unchanged", where no name is given. */
function accountId(kind: 'user' | 'group', name: string | undefined): number {
  if (name === undefined) return -1;
  if (/^\d+$/.test(name)) return Number(name);
  const id = kind === 'user' ? findUser(name)?.uid : findGroupId(name);
  if (id !== undefined) return id;
  throw new Error(`there is no ${kind} ${JSON.stringify(name)}. Create it, or give a numeric id.`);
}

function explain(cause: unknown, endpoint: Endpoint): string {
  const { code, syscall, message } = cause as NodeJS.ErrnoException;
  if (endpoint.kind === 'tcp') {
    switch (code) {
      case 'EADDRINUSE':
        return 'the port is already in use. Stop the process that holds it, or choose another port.';
      case 'EADDRNOTAVAIL':
      case 'EAFNOSUPPORT':
        return 'this host does not have that address. Add it to an interface, or choose one that it has.';
      case 'EACCES':
      case 'EPERM':
        return 'permission denied. Grant CAP_NET_BIND_SERVICE, or choose a port above 1023.';
      case 'ENOTFOUND':
      case 'EAI_AGAIN':
        return 'the host name does not resolve. Give an IP address.';
      default:
        return message;
    }
  }
  if (syscall === 'chown') {
    return `cannot give the socket that owner or group (${code}). Grant CAP_CHOWN, or name only a group that this user is in.`;
  }
  switch (code) {
    case 'ENOENT':
    case 'ENOTDIR':
      return `the directory ${dirname(endpoint.path)} does not exist. Create it, or choose another path.`;
    case 'EACCES':
    case 'EPERM':
    case 'EROFS':
      return `permission denied (${code}). Let this user write to ${dirname(endpoint.path)} and to any old socket there, or choose another path.`;
    case 'EEXIST':
      return 'another process has just taken the path. Stop it, or choose another path.';
    default:
      return message;
  }
}
