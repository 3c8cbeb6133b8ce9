/** Answers the MTA's opening offer. The answer never exceeds the offered version, actions or flags. */
import { bareName } from './macros.js';
import { malformed, packet } from './packet.js';
import type {
  MacroStage,
  MilterAction,
  MilterMacros,
  MilterServerOptions,
  MilterStep,
  MilterSteps,
} from './types.js';

/** SMFIF_* in libmilter's mfapi.h. */
const ACTIONS: Record<MilterAction, number> = {
  addHeaders: 0x01,
  replaceBody: 0x02,
  addRecipients: 0x04,
  deleteRecipients: 0x08,
  changeHeaders: 0x10,
  quarantine: 0x20,
  changeSender: 0x40,
};
const SET_MACROS = 0x100;

/** SMFIP_NO* and SMFIP_NR_* in mfdef.h. */
const STEPS: Record<MilterStep, { skip: number; noReply: number }> = {
  connect: { skip: 0x01, noReply: 0x1000 },
  helo: { skip: 0x02, noReply: 0x2000 },
  mail: { skip: 0x04, noReply: 0x4000 },
  rcpt: { skip: 0x08, noReply: 0x8000 },
  body: { skip: 0x10, noReply: 0x80000 },
  header: { skip: 0x20, noReply: 0x80 },
  endOfHeaders: { skip: 0x40, noReply: 0x40000 },
  unknown: { skip: 0x100, noReply: 0x20000 },
  data: { skip: 0x200, noReply: 0x10000 },
};
const STEP_NAMES = Object.keys(STEPS) as MilterStep[];
const LEADING_SPACE = 0x100000;

/** SMFIM_* in mfapi.h. */
const MACRO_STAGES: Record<MacroStage, number> = {
  connect: 0,
  helo: 1,
  mail: 2,
  rcpt: 3,
  data: 4,
  endOfMessage: 5,
  endOfHeaders: 6,
};

export interface Agreement {
  readonly version: number;
  readonly actions: ReadonlySet<MilterAction>;
  readonly leadingSpace: boolean;
  /** What the filter wants of each step, and whether this MTA waits for a reply all the same. */
  readonly steps: Record<MilterStep, { mode: 'reply' | 'no-reply' | 'skip'; answered: boolean }>;
  readonly response: Buffer;
}

/** Throws a TypeError for a misspelt option, which would otherwise switch something off unnoticed. */
export function checkOptions({ session, actions = [], macros = {}, steps = {} }: MilterServerOptions): void {
  if (typeof session !== 'function') throw new TypeError('options.session must be a function');
  checkNames('actions', actions, Object.keys(ACTIONS));
  checkNames('macros', Object.keys(macros), Object.keys(MACRO_STAGES));
  const bad = Object.values(macros)
    .flat()
    .find((name) => name !== undefined && !/^(\w+|\{\w+\})$/.test(name));
  if (bad !== undefined)
    throw new TypeError(`options.macros has "${bad}". Give one macro name in each string.`);
  if (typeof steps !== 'function') checkSteps(steps);
}

export function checkSteps(steps: MilterSteps): MilterSteps {
  checkNames('steps', Object.keys(steps), STEP_NAMES);
  checkNames(
    'steps',
    Object.values(steps).map((mode) => mode ?? 'skip'),
    ['reply', 'no-reply', 'skip'],
  );
  return steps;
}

function checkNames(option: string, given: readonly string[], known: readonly string[]): void {
  const bad = given.find((name) => !known.includes(name));
  if (bad !== undefined)
    throw new TypeError(`options.${option} has "${bad}". Use one of ${known.join(', ')}.`);
}

export function negotiate(
  offer: Buffer,
  wantedActions: readonly MilterAction[] = [],
  macros: MilterMacros = {},
  wantedSteps?: MilterSteps,
): Agreement {
  if (offer.length < 12) throw malformed('the negotiation is shorter than 12 bytes');
  const version = Math.min(offer.readUInt32BE(0), 6);
  if (version < 2) throw malformed(`protocol version ${version} is too old. Set the MTA to version 6.`);
  // Postfix offers every action whatever its milter_protocol; keep to those that the version defines.
  const offeredActions = offer.readUInt32BE(4) & (version < 6 ? 0x3f : ~0);
  const offeredFlags = offer.readUInt32BE(8) & (version === 2 ? 0x7f : version < 6 ? 0x3ff : ~0);

  const actions = new Set(wantedActions.filter((action) => offeredActions & ACTIONS[action]));
  let actionBits = 0;
  for (const action of actions) actionBits |= ACTIONS[action];

  let flags = offeredFlags & LEADING_SPACE;
  const steps = {} as Agreement['steps'];
  for (const step of STEP_NAMES) {
    const mode = wantedSteps ? (wantedSteps[step] ?? 'skip') : 'reply';
    const skip = mode === 'skip' ? offeredFlags & STEPS[step].skip : 0;
    const noReply = mode !== 'reply' && !skip ? offeredFlags & STEPS[step].noReply : 0;
    flags |= skip | noReply;
    steps[step] = { mode, answered: !noReply };
  }

  const lists: (number | string)[] = [];
  if (offeredActions & SET_MACROS) {
    for (const [stage, names] of Object.entries(macros)) {
      if (names) lists.push(MACRO_STAGES[stage as MacroStage], names.map(wireName).join(' '));
    }
    if (lists.length > 0) actionBits |= SET_MACROS;
  }
  const response = packet('O', version, actionBits, flags, ...lists);
  return { version, actions, leadingSpace: (flags & LEADING_SPACE) !== 0, steps, response };
}

function wireName(name: string): string {
  const bare = bareName(name);
  return bare.length === 1 ? bare : `{${bare}}`;
}
