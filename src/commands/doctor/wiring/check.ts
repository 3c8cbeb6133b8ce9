/** Whether the MTA asks the sidecar, carries on when it cannot, and has nothing that works against it. */
import type { Config } from '../../../config/schema.js';
import { messageOf } from '../../../base/errors.js';
import { finding, type Note, skip } from '../finding.js';
import type { Site } from '../site.js';
import { checkNetworks, checkOutbound, checkStrangers } from './clients.js';
import { checkDelays, checkErrorLimits, judgeWait } from './delays.js';
import { checkFilters } from './filters.js';
import { checkGreylisters, checkTakenOut } from './greylisters.js';
import { isOurs, type Service } from '../mta/hook.js';
import { type Postfix, serviceOf } from '../mta/postfix.js';
import { checkReplaced } from './replaced.js';
import { readSendmail, type Sendmail } from '../mta/sendmail.js';

export type Mta = { readonly services: readonly Service[] } & ({ postfix: Postfix } | { sendmail: Sendmail });

function* judgeService(config: Config, service: Service): Generator<Note> {
  const hooks = service.hooks.filter((hook) => isOurs(config, hook));
  if (hooks.length === 0) {
    const first = (config.milter ?? config.policy) ? '' : 'Add [milter] to the configuration. ';
    const message = `${service.name} does not ask mxfallback, so mail gets no verdict and no stage runs.`;
    yield finding('mta-not-wired', 'error', message, first + service.mendToWire);
  }
  for (const { protocol, mendToFailOpen } of hooks) {
    if (mendToFailOpen === undefined) continue;
    const message = `${service.name} stops taking mail while our ${protocol} listener is down.`;
    yield finding('hook-fails-closed', 'error', message, mendToFailOpen);
  }
  const milters = service.hooks.filter(({ protocol }) => protocol === 'milter');
  const position = milters.findIndex((hook) => isOurs(config, hook));
  if (position <= 0) return;
  const before = milters.slice(0, position).map(({ place }) => place);
  const message = `${service.name} asks ${before.join(', ')} before our milter. Those see no verdict, or one that the sender forged.`;
  yield finding('milter-order', 'warning', message, 'Put ours first in the list of milters.');
}

/** Rejects with the reasons if this host has no MTA whose settings can be read. */
export async function findMta(site: Site): Promise<Mta> {
  const { config } = site;
  const results = await Promise.allSettled<Mta>([
    site.postfix().then((postfix) => ({ postfix, services: postfix.servers.map(serviceOf) })),
    Promise.resolve(config.gate.port)
      .then(readSendmail)
      .then((sendmail) => ({ sendmail, services: sendmail.services })),
  ]);
  const mtas = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  const causes = results.flatMap((result) => (result.status === 'rejected' ? messageOf(result.reason) : []));
  // One MTA's files may be left over from before the other came.
  const wired = mtas.find(({ services }) =>
    services.some(({ hooks }) => hooks.some((hook) => isOurs(config, hook))),
  );
  const mta = wired ?? mtas[0];
  if (mta && !causes.some((cause) => /^postconf (failed|needs)/.test(cause))) return mta;
  throw new Error(`cannot read the MTA's settings on this host: ${causes.join(', and ')}`);
}

async function* checkPostfix(site: Site, postfix: Postfix): AsyncGenerator<Note> {
  const { config } = site;
  const parts = [
    () => checkReplaced(site, postfix),
    () => checkFilters(config, postfix),
    () => checkTakenOut(config, postfix),
    () => checkDelays(site, postfix),
    () => checkErrorLimits(config, postfix),
    () => checkStrangers(postfix),
    () => checkOutbound(config, postfix),
    () => checkNetworks(config, postfix),
  ];
  for (const part of parts) {
    try {
      yield* part();
    } catch (error) {
      yield skip(messageOf(error));
    }
  }
  if (postfix.servers.some(({ setting }) => setting('smtpd_milter_maps'))) {
    yield skip('the milters that smtpd_milter_maps gives some clients were not checked');
  }
}

function* checkSendmail(config: Config, { unused, greetPause }: Sendmail): Generator<Note> {
  yield* judgeWait(config, greetPause, "Sendmail's greet_pause");
  const lost = unused.filter((hook) => !isOurs(config, hook)).map(({ place }) => place);
  if (lost.length > 0) {
    const message = `sendmail.cf defines the milter ${lost.join(', ')}, but no daemon asks it.`;
    yield finding(
      'setting-replaced',
      'warning',
      message,
      'Unless you mean that, add it to confINPUT_MAIL_FILTERS.',
    );
  }
}

export async function* checkWiring(site: Site): AsyncGenerator<Note> {
  const { config } = site;
  const mta = await findMta(site);
  const daemons = 'postfix' in mta ? mta.postfix.daemons : [];
  const spawned = daemons.flatMap(({ command, line }) => (command === 'spawn' ? line : []));
  for (const service of mta.services) {
    yield* judgeService(config, service);
    yield* checkGreylisters(config, service, spawned);
  }
  yield* 'postfix' in mta ? checkPostfix(site, mta.postfix) : checkSendmail(config, mta.sendmail);
}
