/**
 * One visit to the MTA, as far as STARTTLS and never to MAIL. It comes from the address itself or from
 * loopback, which the gate admits as local in every role, so it is neither refused nor trapped.
 */
import type { X509Certificate } from 'node:crypto';
import { holdDialogue } from './dialogue.js';

export type Probe =
  | { readonly kind: 'refused' }
  | { readonly kind: 'unreachable' | 'unfinished'; readonly cause: string }
  | { readonly kind: 'plain' }
  | { readonly kind: 'tls'; readonly certificate: X509Certificate };

export async function probe(
  { text, name }: { text: string; name: string },
  port: number,
  signal: AbortSignal,
  from = text,
): Promise<Probe> {
  const call = { address: text, port, from, name, recipients: [], signal };
  const { failure, certificate, tlsDeclined } = await holdDialogue(call);
  if (failure?.kind === 'refused') return { kind: 'refused' };
  if (failure)
    return { kind: failure.step === 'connect' ? 'unreachable' : 'unfinished', cause: failure.cause };
  if (tlsDeclined) return { kind: 'unfinished', cause: tlsDeclined };
  return certificate ? { kind: 'tls', certificate } : { kind: 'plain' };
}
