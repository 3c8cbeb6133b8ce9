/** The output options that `report` and `replay` share. */
import { writeFile } from 'node:fs/promises';
import { print } from '../print.js';
import { codeOf } from '../../base/errors.js';
import { reportPage } from './page.js';
import { summarise } from './summary.js';
import type { Tally } from './tally.js';
import { reportText } from './text.js';
import type { Source } from './notes.js';

export interface OutputOptions {
  readonly json: boolean;
  readonly html?: string;
  readonly senders?: boolean;
}

export async function output(tally: Tally, source: Source, options: OutputOptions): Promise<void> {
  const { json, html, senders } = options;
  const report = summarise(tally, source, senders);
  if (html !== undefined) {
    // Like the journal, it holds addresses and envelopes.
    await writeFile(html, reportPage(report), { mode: 0o600 }).catch((cause: unknown) => {
      throw new Error(`cannot write ${html} (${codeOf(cause)}). Give --html a file that you may write.`, {
        cause,
      });
    });
    console.error(`Wrote ${html}`);
  }
  print(json || senders === true, report, reportText);
}
