/** `disconnect`. It needs no configuration of ours, which may be broken or purged by now. */
import { loadKeys } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { parseSettings, readPostfix } from '../doctor/mta/postfix.js';
import { findTool } from '../doctor/tool.js';
import { print } from '../print.js';
import { apply, isRunning } from './apply.js';
import { type ChangeOptions, offer, outcome } from './consent.js';
import { deadPostgrey } from './postgrey.js';
import { beginProof } from './proof.js';
import { originals, readRecord } from './record.js';
import { changesBetween, edited, patience, postconf, readSettings, readTexts } from './settings.js';
import { undone } from './undo.js';

function configIn(file: string): Config | undefined {
  try {
    return loadKeys(file);
  } catch {
    return undefined;
  }
}

export async function disconnect(
  options: ChangeOptions & { readonly withoutPostgrey?: boolean },
): Promise<void> {
  if (!findTool('postconf')) {
    const done = [
      'There is no Postfix here. For Sendmail, take the mxfallback line out of sendmail.mc, and rebuild.',
    ];
    return print(options.json, { changes: [], notes: [], changed: false, done }, () => done);
  }
  const expanded = parseSettings(await postconf('-x'));
  const main = (name: string): string => expanded.get(name) ?? '';
  const directory = main('config_directory');
  const [from, record, now] = [readTexts(directory), readRecord(directory), await readSettings()];
  const changes = changesBetween(now, undone(now, record?.changes ?? [], !options.withoutPostgrey));
  const notes = changes.some(({ key, after }) => key.startsWith('smtp_bind_address') && !after)
    ? ['The kernel chooses the outbound address again. Take away any address that SPF does not cover.']
    : [];
  await offer(
    options,
    { changes, notes },
    'Nothing was changed: Postfix has nothing that "connect" added.',
    async () => {
      const running = await isRunning();
      const dead = running && !options.withoutPostgrey && (await deadPostgrey(now, main));
      if (dead) {
        throw new Error(
          `Nothing was changed: postgrey does not answer at ${dead}, so putting it back would defer all mail. Start it, or add --without-postgrey.`,
        );
      }
      const config = configIn(options.config);
      const port = config?.gate.port ?? 25;
      const postfix = running ? await readPostfix(port, patience()).catch(() => undefined) : undefined;
      const proof = postfix && (await beginProof(postfix, config, port));
      const to =
        (!options.withoutPostgrey && originals(directory, record, from)) || (await edited(from, changes));
      await apply({
        main,
        running,
        from,
        to,
        removes: true,
        record: undefined,
        prove: async () => proof?.repeat(),
      });
      return ['Disconnected.', outcome(running, proof?.addresses ?? [])];
    },
  );
}
