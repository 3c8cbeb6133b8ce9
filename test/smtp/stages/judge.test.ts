import assert from 'node:assert/strict';
import { defineStage } from '../../../src/smtp/stages/define.js';
import { testSite } from '../session/site.js';

const stage = (name, recipient) => defineStage({ name, rules: { action: 'reject' }, recipient });
const NO = { kind: 'objection', reason: 'no', text: 'No' };

async function offer(stages, changes = {}) {
  const { visit, connect, send, log } = await testSite(changes, { stages });
  visit('198.51.100.7', 'primary');
  return { answer: await send(connect('198.51.100.7', 'secondary')), lines: log.lines };
}

describe('what a stage tells later stages', () => {
  const ways = {
    'as findings': () => [{ kind: 'may-be-exempt' }, { kind: 'spf-domain', domain: 'sender.test' }],
    'on the message': ({ message }) =>
      void Object.assign(message, { mayBeExempt: true, spfDomain: 'sender.test' }),
  };
  for (const [way, tell] of Object.entries(ways)) {
    it(`reaches them ${way}, and turns a rejection into a deferral`, async () => {
      let seen;
      const later = stage('later', ({ message }) => {
        seen = [message.mayBeExempt, message.spfDomain];
        return NO;
      });
      assert.equal((await offer([stage('first', tell), later])).answer, 'RCPT 450');
      assert.deepEqual(seen, [true, 'sender.test']);
      assert.equal((await offer([later])).answer, 'RCPT 550');
    });
  }
});

describe("the line for each stage's result", () => {
  it('is written at the debug level only, also where nothing was found', async () => {
    const stages = [stage('quiet', () => undefined), stage('strict', () => NO)];
    const traced = async (level) =>
      (await offer(stages, { log: { level } })).lines
        .filter((line) => line.startsWith('debug '))
        .map((line) => line.replace(/ session=\S+/, ''));
    assert.deepEqual(await traced('debug'), [
      'debug stage stage=quiet found=nothing',
      'debug stage stage=strict found=no',
    ]);
    assert.deepEqual(await traced('info'), []);
  });
});
