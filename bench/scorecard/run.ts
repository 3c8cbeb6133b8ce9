// Puts every sender through every filter, and returns what each Postfix saw.
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Behaviour,
  type Journey,
  type Postfix,
  QUEUEING_SENDERS,
  simulate,
  type SmtpClient,
} from '../../test/lab/harness/index.js';
import { OTHER_ORDERS } from './bots.js';
import { type Filter, SPAM_USER } from './filters.js';
import type { Identity } from './identities.js';
import type { BotRow, SenderRow } from './plan.js';
import type { Guarded, Scene } from './scene.js';
import { TIMERS } from './timers.js';

/** Seconds from submission to the mailbox, for a first and a second message. Undefined: lost. */
export type Delays = [first: number | undefined, second: number | undefined];

export interface Score {
  filter: string;
  bots: (BotRow & { sessions: number; accepted: number })[];
  senders: (SenderRow & { delays: Delays })[];
}

const POLL_MS = 50;
/** Legitimate senders are timed, so they start one by one, and before the bots. */
const SENDER_GAP_MS = 2500;
const SITE_GAP_MS = 300;
const BOT_GAP_MS = 200;
const SIMULATED_TRIES = 5;
const seconds = (count: number): Promise<void> => sleep(count * 1000);
const now = (): number => performance.now() / 1000;

/** Sends a message and, a little more than the hold after it arrives or is lost, another with the same envelope. */
async function twoMessages(postfix: Postfix, send: () => Promise<string | undefined>): Promise<Delays> {
  const end = now() + TIMERS.end;
  const timed = async (): Promise<number | undefined> => {
    const start = now();
    const id = await Promise.race([send(), seconds(end - start)]);
    while (id && now() < end) {
      if (postfix.mailbox.messages(id).length) return now() - start;
      await sleep(now() - start < 10 ? POLL_MS : 10 * POLL_MS);
    }
    return undefined;
  };
  const first = timed();
  await Promise.race([first, seconds(TIMERS.patience)]);
  await seconds(TIMERS.hold + 2);
  return Promise.all([first, timed()]);
}

interface Part {
  behaviour: Behaviour;
  tries: number;
  order: number;
  user: string;
}

async function play(client: SmtpClient, filter: Filter, identity: Identity, part: Part): Promise<Journey> {
  const { sources, senderDomain, hostName: helo } = identity;
  const { behaviour, tries, order, user } = part;
  // Records that never change are as good expired as fresh.
  const mx = filter.rotates ? await client.mx(filter.domain) : undefined;
  const expired = mx && OTHER_ORDERS[order]!.map((rank) => mx[rank]!);
  const [recipient, retryMs] = [`${user}@${filter.domain}`, TIMERS.retry * 1000];
  return simulate(client, { behaviour, tries, sources, senderDomain, helo, recipient, expired, retryMs });
}

/** One sender's delays at each site. */
async function runSender({ sites, client, senders }: Scene, at: number): Promise<Delays[]> {
  const { row, identity, program } = senders[at]!;
  const send = async (filter: Filter): Promise<string | undefined> => {
    const mail = { sender: `someone@${identity.senderDomain}`, recipients: [`user@${filter.domain}`] };
    if (program) return program.send(mail);
    const part = { behaviour: QUEUEING_SENDERS[row.name]!, tries: SIMULATED_TRIES, order: 0, user: 'user' };
    return (await play(client, filter, identity, part)).id;
  };
  const delays = Promise.all(
    sites.map(async ({ filter, postfix }, index) => {
      // One queue run serves every site, so the last has the shortest wait. They take turns at that.
      await sleep(((index + at) % sites.length) * SITE_GAP_MS);
      return twoMessages(postfix, () => send(filter));
    }),
  );
  // An MTA's own retry times are minutes, so its queue is run on the scaled clock instead.
  const done = delays.then(() => true);
  let pause = TIMERS.retry * 1000 + sites.length * SITE_GAP_MS;
  while (!(await Promise.race([done, sleep(pause, false)]))) {
    await program?.flush?.();
    pause = TIMERS.retry * 1000;
  }
  return delays;
}

/** Whether each site accepted the bot's message. */
function runBot({ sites, client }: Scene, { row, identity }: Scene['bots'][number]): Promise<boolean[]> {
  return Promise.all(
    sites.map(async ({ filter }, index) => {
      await sleep((index * BOT_GAP_MS) / sites.length);
      return (await play(client, filter, identity, { ...row, user: SPAM_USER })).id !== undefined;
    }),
  );
}

const clientsOf = ({ postfix }: Guarded): string[] =>
  [...postfix.log.matchAll(/\/smtpd\[\d+\]: connect from \S+\[(.*?)\]/g)].map(([, address]) => address!);

export async function runScorecard(scene: Scene): Promise<Score[]> {
  const { sites, senders, bots } = scene;
  // Those that return take longest, so they go first.
  const queue = bots.toSorted((a, b) => b.row.tries - a.row.tries);
  const botsFrom = senders.length * SENDER_GAP_MS;
  const [delays, accepted] = await Promise.all([
    Promise.all(senders.map((_, at) => sleep(at * SENDER_GAP_MS).then(() => runSender(scene, at)))),
    Promise.all(
      bots.map((bot) => sleep(botsFrom + queue.indexOf(bot) * BOT_GAP_MS).then(() => runBot(scene, bot))),
    ),
  ]);
  return sites.map((site, column) => {
    const clients = clientsOf(site);
    return {
      filter: site.filter.name,
      senders: senders.map(({ row }, at) => ({ ...row, delays: delays[at]![column]! })),
      bots: bots.map(({ row, identity }, at) => ({
        ...row,
        sessions: clients.filter((address) => address === identity.sources.main).length,
        accepted: Number(accepted[at]![column]),
      })),
    };
  });
}
