/** `connect`. It works out the settings that Postfix should have, so a second run finds nothing to change. */
import { ConfigError, messageOf } from '../../base/errors.js';
import type { Config } from '../../config/schema.js';
import { checkAcceptance } from '../doctor/acceptance.js';
import { examine } from '../doctor/examine.js';
import { loadForDoctor } from '../doctor/load.js';
import { hooksOf, type Postfix, readPostfix, titleOf } from '../doctor/mta/postfix.js';
import { askSidecar } from '../doctor/site.js';
import { findTool } from '../doctor/tool.js';
import { isPostgrey, whyKeepGreylister } from '../doctor/wiring/greylisters.js';
import { importFrom } from '../postgrey/command.js';
import { print } from '../print.js';
import { wrap } from '../wrap.js';
import { apply, isRunning } from './apply.js';
import { agrees, type ChangeOptions, offer, outcome } from './consent.js';
import { addHooks, asksUs, type Draft } from './hooks.js';
import { pinSource } from './pin.js';
import { callsIn, deadPostgrey, putBack, takeOut } from './postgrey.js';
import { beginProof } from './proof.js';
import { digestOf, folderOf, readRecord } from './record.js';
import { hasSendmail, sendmailLines } from './sendmail.js';
import { changesBetween, edited, patience, readSettings, readTexts } from './settings.js';
import { recorded } from './undo.js';

export interface ConnectOptions extends ChangeOptions {
  readonly keepPostgrey?: boolean;
  readonly import?: boolean;
}

const asksPostgrey = ({ servers }: Postfix): boolean =>
  servers.some(({ setting }) => hooksOf(setting).some(isPostgrey));

/** postgrey goes only once a running sidecar does its work, and comes back with observe mode. */
async function placePostgrey(
  options: ConnectOptions,
  config: Config,
  postfix: Postfix,
  { settings, notes }: Draft,
): Promise<void> {
  const out = callsIn(settings).size > 0;
  if (!out && !asksPostgrey(postfix)) return;
  const why = options.keepPostgrey ? 'you gave --keep-postgrey' : whyKeepGreylister(config);
  if (why && out) {
    const dead = await deadPostgrey(settings, postfix.main);
    if (!dead) putBack(settings);
    notes.push(
      dead
        ? `postgrey stays out, since it does not answer at ${dead}. Start it, and run this again.`
        : `postgrey is put back: ${why}.`,
    );
  } else if (why) {
    notes.push(`postgrey stays: ${why}.`);
  } else if (asksPostgrey(postfix)) {
    const sidecar = await askSidecar(config);
    if (sidecar.kind !== 'running' || sidecar.status.mode !== 'enforce') {
      notes.push('postgrey stays until the sidecar enforces. Start or reload it, and run this again.');
      return;
    }
    const before = callsIn(settings).size;
    takeOut(postfix, settings);
    if (config.gate.backend === 'none' && config.evidence) {
      notes.push(
        'With no gate, a bot that has a good name or passes SPF no longer waits. --keep-postgrey avoids that.',
      );
    }
    notes.push(
      callsIn(settings).size > before
        ? `postgrey is taken out of port ${config.gate.port}, since the sidecar enforces.`
        : 'The call to postgrey is written in a way that this cannot edit. Take it out by hand.',
    );
  }
}

/** Before postgrey `goes`, a failed import stops the change: those whom it trusted would wait. */
async function offerImport(
  options: ConnectOptions,
  config: Config,
  goes: boolean,
): Promise<readonly string[]> {
  const question = `Import whom postgrey trusts${goes ? ', so that they do not wait again' : ''}?`;
  if (options.import === false || !(await agrees(options, question))) {
    return ['Nothing was imported from postgrey. "mxfallback import-postgrey" does that.'];
  }
  try {
    return (await importFrom(config)).done;
  } catch (cause) {
    if (!goes) return [`${messageOf(cause)} Then run "mxfallback import-postgrey".`];
    throw new Error(
      `Postfix was not changed. ${messageOf(cause)} Once "mxfallback import-postgrey" has worked, or to go without it, add --no-import.`,
      { cause },
    );
  }
}

/** Rejects unless every server is set up to ask us, and a running sidecar has heard from them. */
async function proveWired(file: string, config: Config, running: boolean): Promise<void> {
  const { servers } = await readPostfix(config.gate.port, patience());
  const deaf = servers.find(
    (server) => !asksUs(config, server, 'milter') && !asksUs(config, server, 'policy'),
  );
  if (deaf) {
    throw new Error(
      `${titleOf(deaf)} would not ask mxfallback. Look for no_milters, an early "permit", or another address in an mxfallback_ setting`,
    );
  }
  if (!running || (await askSidecar(config)).kind !== 'running') return;
  const { findings } = await examine(file, config, { checks: [{ name: 'dialogue', run: checkAcceptance }] });
  const unheard = findings.find(({ code }) => code === 'mta-not-asking');
  if (unheard) throw new Error(`${unheard.message} ${unheard.mend}`);
}

function printForSendmail(config: Config, json: boolean): void {
  const advice =
    'Nothing was changed. Add this to sendmail.mc, above the MAILER lines and any other filter. Then rebuild sendmail.cf, restart Sendmail, and run "mxfallback doctor".';
  const result = { changes: [], notes: [advice], changed: false, done: [], sendmail: sendmailLines(config) };
  print(json, result, ({ sendmail }) => [...wrap(advice), '', ...sendmail]);
}

export async function connect(options: ConnectOptions): Promise<void> {
  const config = loadForDoctor(options.config);
  const { port } = config.gate;
  if (!config.milter && !config.policy)
    throw new ConfigError(`${options.config} has no listener to connect to. Add [milter].`);
  if (!findTool('postconf')) {
    if (hasSendmail(port)) return printForSendmail(config, options.json);
    throw new Error(`Nothing was changed: this host has neither Postfix nor a Sendmail on port ${port}.`);
  }
  const postfix = await readPostfix(port, patience());
  const { main } = postfix;
  const directory = main('config_directory');
  const [from, record, now] = [readTexts(directory), readRecord(directory), await readSettings()];
  const draft: Draft = { settings: new Map(now), notes: [] };
  addHooks(config, postfix, draft, record?.changes ?? []);
  // An operator who has taken a pin out again means it.
  if (!record) await pinSource(postfix, draft);
  await placePostgrey(options, config, postfix, draft);
  const changes = changesBetween(now, draft.settings);
  await offer(
    options,
    { changes, notes: draft.notes },
    'Nothing was changed: Postfix is connected.',
    async () => {
      if (process.getuid?.() !== 0)
        throw new Error('Nothing was changed: only root can change and reload Postfix.');
      const running = await isRunning();
      const proof = running ? await beginProof(postfix, config, port) : undefined;
      if (proof?.addresses.length === 0) {
        throw new Error(
          `Nothing was changed: Postfix greets nobody on port ${port} as it is. "mxfallback doctor" says more.`,
        );
      }
      const goes = callsIn(draft.settings).size > callsIn(now).size;
      const imported = asksPostgrey(postfix) ? await offerImport(options, config, goes) : [];
      const to = await edited(from, changes);
      const untouched = record
        ? record.digest === digestOf(from)
        : ![...now.keys()].some((key) => key.includes('mxfallback_'));
      await apply({
        main,
        running,
        from,
        to,
        removes: changes.some(({ after }) => after === null),
        record: {
          changes: recorded(now, draft.settings, record?.changes ?? []),
          digest: untouched ? digestOf(to) : undefined,
        },
        prove: async () => {
          await proof?.repeat();
          await proveWired(options.config, config, running);
        },
      });
      return [
        ...imported,
        `Connected. The old files are in ${folderOf(directory)}, and "mxfallback disconnect" undoes this.`,
        outcome(running, proof?.addresses ?? []),
      ];
    },
  );
}
