import { type Examination, examine } from './examine.js';
import { loadForDoctor } from './load.js';
import { wrap } from '../wrap.js';
import { print } from '../print.js';

function show({ findings, skipped, warnings, passed }: Examination): string[] {
  const errors = findings.filter(({ severity }) => severity === 'error');
  const others = findings.filter(({ severity }) => severity === 'warning');
  return [
    ...[...errors, ...others].flatMap(({ severity, code, message, mend }) => [
      `${severity}: ${code}`,
      ...wrap(message, '  '),
      ...wrap(mend, '  Mend: '),
      '',
    ]),
    ...skipped.flatMap(({ check, reason, severity }) =>
      wrap(`${check}: ${reason}`, severity === 'warning' ? 'warning: skipped: ' : 'skipped: '),
    ),
    ...(passed.length > 0 ? wrap(passed.join(', '), 'passed: ') : []),
    '',
    `Errors: ${errors.length}. Warnings: ${warnings}. Skipped: ${skipped.length}.`,
  ];
}

export async function doctor(file: string, json: boolean): Promise<void> {
  const examination = await examine(file, loadForDoctor(file));
  print(json, examination, show);
  // A program or a socket that hangs must not keep us past the deadline.
  process.stdout.write('', () => process.exit(examination.ok ? 0 : 1));
}
