/** Stages from outside the project. What their hooks return is checked, so that a slip counts as that stage's fault. */
import { z } from 'zod';
import * as field from '../../config/fields.js';
import { parseSettings } from '../../config/load.js';
import type { Check, Stage } from './stage.js';
import { ACTIONS, actionKey, INBOUND, stageKeys } from '../../config/sections/stage.js';

/** `rules` is written as in the configuration file, and has the same defaults. */
export type StageDefinition = Omit<Stage, 'rules'> & {
  readonly rules?: Partial<Omit<Stage['rules'], 'deadline'>> & { readonly deadline?: string };
};

const finding = z.discriminatedUnion('kind', [
  z.looseObject({
    kind: z.literal('objection'),
    reason: z.string().max(100),
    text: z.string(),
    detail: z.string().max(1000).optional(),
    action: field.choice(...ACTIONS).optional(),
  }),
  z.object({ kind: z.literal('exempt') }),
  z.object({ kind: z.literal('may-be-exempt') }),
  z.object({ kind: z.literal('spf-domain'), domain: z.string().max(253) }),
  z.object({ kind: z.literal('fault'), of: z.enum(['dns', 'store']), error: z.string() }),
]);

function checked(result: unknown): Check {
  if (!result) return undefined;
  if (typeof result === 'object' && 'then' in result) return Promise.resolve(result).then(checked);
  return parseSettings(z.array(finding), [result].flat(), 'its finding');
}

/** Makes a stage of your own, for `new Sidecar(config, { stages })`. Throws a ConfigError on bad rules. */
export function defineStage(own: StageDefinition): Stage {
  const schema = field.table({ action: actionKey(), ...stageKeys(INBOUND) });
  return {
    name: own.name,
    rules: parseSettings(schema, own.rules ?? {}, `the stage ${own.name}`),
    prepare: own.prepare?.bind(own),
    withdraw: own.withdraw?.bind(own),
    recipient: own.recipient && ((...asked) => checked(own.recipient?.(...asked))),
    data: own.data && ((...asked) => checked(own.data?.(...asked))),
    etrn: own.etrn && ((...asked) => checked(own.etrn?.(...asked))),
    content:
      own.content &&
      ((session) => {
        const reader = own.content?.(session);
        return {
          header: reader?.header?.bind(reader),
          body: reader?.body?.bind(reader),
          abort: reader?.abort?.bind(reader),
          end: (editor) => checked(reader?.end(editor)),
        };
      }),
  };
}
