/** What nodes tell each other. A kind or a member that a release does not know is ignored. */
import { z } from 'zod';
import { parseAddress } from '../../base/net/address.js';
import { overrideSchema } from '../overrides.js';

const MAX_BYTES = 1_000_000;
/** The last moment that a Date can hold. */
const END_OF_TIME = 8.64e15;
const short = z.string().max(253);

const beat = z.object({
  kind: z.literal('beat'),
  /** It is shown in `status`. */
  host: short.transform((name) => name.replace(/[^\w.-]/g, '?')),
  now: z.number().min(0).max(END_OF_TIME),
  /** The pool's addresses that it guards, and whether it can report every visit to them. */
  addresses: z
    .array(short)
    .max(96)
    .transform((all) => all.flatMap((text) => parseAddress(text)?.text ?? [])),
  reporting: z.boolean(),
  /** A digest of the secret and the schedule. */
  schedule: short,
  /** Whether it gives out the MX set. */
  publishes: z.boolean(),
  /** Senders may hold records from it that the schedule does not account for. */
  unsettled: z.boolean(),
  /** The slots whose set it has been asked for since its last beat. */
  queried: z.array(z.int()).max(24),
});

const change = z.tuple([short, short, z.number()]);

const body = z.discriminatedUnion('kind', [
  beat,
  /** Has just connected, and wants to hear from the others. */
  z.object({ kind: z.literal('hello') }),
  /** Has given Redis records that the others have not heard of. */
  z.object({ kind: z.literal('pushed') }),
  z.object({ kind: z.literal('orders'), orders: z.array(overrideSchema) }),
  z.object({ kind: z.literal('senders'), changes: z.array(change) }),
]);
const envelope = z.object({ from: short, body });

export type Beat = z.infer<typeof beat>;
/** An entry of one of the gate's sets, with the milliseconds that it has left. 0 removes it. */
export type Change = [set: string, key: string, remaining: number];
export type Body = z.infer<typeof body>;

export function encodeMessage(from: string, body: Body): string {
  return JSON.stringify({ from, body });
}

export function decodeMessage(text: string): z.infer<typeof envelope> | undefined {
  try {
    return text.length > MAX_BYTES ? undefined : envelope.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}
