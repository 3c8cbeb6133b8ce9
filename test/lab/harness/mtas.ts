// The stock MTAs that can send, by name. Each needs a host of its own.
import { startChasquid } from './chasquid.js';
import { startCourier } from './courier.js';
import { startDma } from './dma.js';
import { startExim } from './exim.js';
import { startHaraka } from './haraka.js';
import type { Host } from './host.js';
import { type Mailer, startNpmSendmail, startSwaks } from './mailers.js';
import { startOpenSmtpd } from './opensmtpd.js';
import { startPostfix } from './postfix.js';
import type { Sender } from './sender.js';
import { startSendmailSender } from './sendmail.js';

export const MTAS: Record<string, (host: Host) => Promise<Sender>> = {
  Postfix: (host) => startPostfix(host),
  Exim: startExim,
  Sendmail: startSendmailSender,
  OpenSMTPD: startOpenSmtpd,
  dma: startDma,
};

/** Those and three more, which `npm test` leaves out. Haraka needs the npm registry. */
export const ALL_MTAS: typeof MTAS = {
  ...MTAS,
  Haraka: startHaraka,
  chasquid: startChasquid,
  Courier: startCourier,
};

/** Senders without a queue. The second needs the npm registry. */
export const MAILERS: Record<string, (host: Host) => Promise<Mailer>> = {
  swaks: startSwaks,
  'npm sendmail': startNpmSendmail,
};
