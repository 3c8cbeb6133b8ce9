import type { Clock } from '../base/clock.js';
import type { Config } from '../config/schema.js';
import type { Log } from '../base/log.js';
import type { Gate, GateListener } from '../gate/gate.js';
import { noGate } from '../gate/none.js';
import { SmtpGate } from '../gate/smtp.js';

export type GateFactory = typeof createGate;

/** The nftables backend, and the native module that it needs, are loaded only where they are used. */
export async function createGate(
  config: Config,
  clock: Clock,
  listener: GateListener,
  log: Log,
): Promise<Gate> {
  if (config.gate.backend === 'none') return noGate(clock);
  if (config.gate.backend === 'smtp') return new SmtpGate(clock, listener);
  if (process.platform !== 'linux')
    throw new Error('the nftables gate needs Linux. Set gate.backend = "smtp".');
  const { NftablesGate } = await import('../gate/nftables/gate.js');
  return new NftablesGate(config.gate, listener, log);
}
