/**
 * Turns a query's bytes into a response's bytes, with no sockets. A fault of ours gives SERVFAIL, which
 * senders retry, and never a denial that a name or its MX exists, which they would bounce on.
 */
import type { MxSet } from '../../base/net/mx.js';
import { messageOf } from '../../base/errors.js';
import { createLookup, type Lookup, type Outcome } from './lookup.js';
import { buildPool, type ZoneSettings } from './pool.js';
import { CLASS, RCODE, toText, TYPE } from '../../protocols/dns/protocol.js';
import { parseQuery, type Query, type Question } from '../../protocols/dns/query.js';
import { createLimiter } from './rate-limit.js';
import { isTruncated } from '../../protocols/dns/answer.js';
import { writeResponse, type Transport } from './response.js';
import type { NextSerials } from './serials.js';
import { transferOf } from './transfer.js';
import { verifyRequest, type SignResponse } from '../../protocols/dns/tsig.js';

export interface ResponderOptions {
  zones: ZoneSettings;
  /** Called for each query. It must return the same object until the set changes. */
  currentMx(): MxSet;
  /** Called before a response that carries the MX set is sent. */
  onMxQuery(): void;
  /** Reports faults of ours, never a client's. It may be called for every query. */
  onError(message: string): void;
  /** Without it, each zone has the serial of the MX set. */
  nextSerials?: NextSerials;
  /** Called once new serials are served. */
  onPublish?(): void;
  /** Called when a transfer starts, or with a `problem` when one or a signed query is refused. */
  onSecondary?(event: { domain: string; client: string; problem?: string }): void;
  now?: () => number;
}

/** Returns undefined for a message that must get no reply. Only a transfer, over TCP, has several. */
export type Respond = (
  message: Buffer,
  transport: Transport,
  client: string,
) => Buffer | Iterator<Buffer, void> | undefined;

export interface Responder {
  readonly respond: Respond;
  /** Throws, and keeps the old zones, if the new ones cannot be encoded. The same object changes nothing. */
  readonly setZones: (zones: ZoneSettings) => void;
  /** Publishes a change without waiting for a query. */
  readonly refresh: () => void;
}

/** The algorithm's name, the longest MAC and the fixed fields, without the key's name. */
const TSIG_BYTES = 128;

const failure = (rcode: number): Outcome => ({ rcode, template: undefined });
const isTransfer = ({ type }: Question): boolean => type === TYPE.AXFR || type === TYPE.IXFR;

export function createResponder(options: ResponderOptions): Responder {
  const { now = Date.now } = options;
  let settings = options.zones;
  let pool = buildPool(settings);
  let limiter = createLimiter(settings.rateLimit, now);
  let published: { mx: MxSet; lookup: Lookup } | undefined;

  function report(what: string, error: unknown): void {
    options.onError(`${what}: ${messageOf(error)}`);
  }

  function currentLookup(): Lookup {
    const mx = options.currentMx();
    if (published?.mx !== mx) {
      pool.publish(mx, options.nextSerials);
      published = { mx, lookup: createLookup(pool.catalog) };
      options.onPublish?.();
    }
    return published.lookup;
  }

  function decide(query: Query): Outcome {
    if (query.kind === 'invalid') return failure(query.rcode);
    try {
      return currentLookup()(query.question);
    } catch (error) {
      report('Answered a DNS query with SERVFAIL', error);
      return failure(RCODE.SERVFAIL);
    }
  }

  /** `reserve` is the room to leave for a signature. */
  function reply(
    message: Buffer,
    query: Query,
    outcome: Outcome,
    transport: Transport,
    client: string,
    reserve = 0,
  ): Buffer | undefined {
    const allowance = transport === 'udp' ? limiter(client, outcome.template?.id ?? -outcome.rcode) : 'send';
    if (allowance === 'drop') return undefined;
    const response = writeResponse(
      message,
      query,
      outcome,
      transport,
      allowance === 'slip' ? Infinity : reserve,
    );
    if (outcome.template?.carriesMx && !isTruncated(response)) {
      try {
        options.onMxQuery();
      } catch (error) {
        // The answer still goes out: without it no mail arrives at all.
        report('Could not record an MX query', error);
      }
    }
    return response;
  }

  function tell({ question }: Query, client: string, problem?: string): void {
    options.onSecondary?.({ domain: question ? toText(question.name) : '', client, problem });
  }

  function* signEach(responses: Iterable<Buffer>, sign: SignResponse): Generator<Buffer, void> {
    for (const response of responses) yield sign(response, now());
  }

  function respondSigned(
    message: Buffer,
    query: Query,
    transport: Transport,
    client: string,
  ): ReturnType<Respond> {
    const keys = settings.secondaries?.map(({ key }) => key) ?? [];
    const verified = verifyRequest(message, keys, now());
    if (verified.kind === 'unsigned') return reply(message, query, decide(query), transport, client);
    const signed = (outcome: Outcome): Buffer | undefined => {
      const reserve = verified.kind === 'valid' ? TSIG_BYTES + verified.key.name.length : 0;
      const response = reply(message, query, outcome, transport, client, reserve);
      return response && verified.sign(response, now());
    };
    if (verified.kind === 'rejected') {
      tell(query, client, verified.problem);
      return signed(failure(verified.rcode));
    }
    if (query.kind === 'invalid' || !isTransfer(query.question)) return signed(decide(query));

    const { question } = query;
    const zone = question.class === CLASS.IN ? pool.catalog.get(question.name) : undefined;
    if (!zone) return signed(failure(RCODE.NOTAUTH));
    if (transport === 'udp' && question.type === TYPE.AXFR) return signed(failure(RCODE.NOTIMP));
    const soa = decide({ ...query, question: { ...question, type: TYPE.SOA } });
    // The SOA alone sends the client of an IXFR to TCP (RFC 1995 2).
    if (transport === 'udp' || !soa.template) return signed(soa);
    tell(query, client);
    return signEach(transferOf(zone, message, query), verified.sign);
  }

  return {
    respond(message, transport, client) {
      const query = parseQuery(message);
      if (!query) return undefined;
      if (query.signed) return respondSigned(message, query, transport, client);
      if (query.kind === 'valid' && isTransfer(query.question)) {
        tell(query, client, 'a transfer needs a key from dns.secondaries.');
      }
      return reply(message, query, decide(query), transport, client);
    },
    setZones(zones) {
      if (zones === settings) return;
      pool = buildPool(zones);
      limiter = createLimiter(zones.rateLimit, now);
      [settings, published] = [zones, undefined];
    },
    refresh() {
      try {
        currentLookup();
      } catch (error) {
        report('Cannot publish the zones', error);
      }
    },
  };
}
