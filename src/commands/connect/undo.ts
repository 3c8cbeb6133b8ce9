/** The settings without our change. What the operator has edited since stays. */
import { leaveOut, putBack } from './postgrey.js';
import { type Change, changesBetween, nameOf, type Settings } from './settings.js';

/** mxfallback_policy is ours only by the record, since a pasted policy.cf defines it too. */
const OURS = /^mxfallback_(enable|replaces_postgrey|postgrey_\d+|smtpd_milters|smtpd_\w+_restrictions)$/;

function without(list: string, name: string): string {
  const entry = `\\$(?:${name}\\b|\\{${name}\\}|\\(${name}\\))`;
  return list.replace(new RegExp(`[\\s,]*${entry}$|${entry}[\\s,]*`, 'g'), '');
}

/** With `postgrey` false, calls to it that were taken out stay out. */
export function undone(now: Settings, record: readonly Change[], postgrey = true): Settings {
  const settings = new Map(now);
  if (postgrey) putBack(settings);
  else leaveOut(settings);
  for (const { key, before, after } of record) {
    if (now.get(key) !== after || (!postgrey && after.includes('$mxfallback_postgrey_'))) continue;
    if (before === null) settings.delete(key);
    else settings.set(key, before);
  }
  const added = record.flatMap(({ key, before }) =>
    before === null && key.startsWith('mxfallback_') ? key : [],
  );
  const names = new Set([...added, ...[...now.keys()].map(nameOf).filter((name) => OURS.test(name))]);
  for (const [key, value] of settings) {
    if (names.has(nameOf(key))) settings.delete(key);
    else settings.set(key, [...names].reduce(without, value));
  }
  return settings;
}

/** What to record when `now` becomes `wanted`. A definition of ours that the operator has edited stays theirs. */
export function recorded(now: Settings, wanted: Settings, earlier: readonly Change[]): Change[] {
  return changesBetween(undone(now, earlier), wanted).map((change) => {
    const idle = change.key.startsWith('mxfallback_') && now.get(change.key) === change.after;
    return (idle && earlier.find(({ key }) => key === change.key)) || change;
  });
}
