// Debian's miltertest, an MTA side that we did not write, against the library and the real sidecar.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { CHECKOUT, describeLab, startSidecar, type Host } from './harness/index.js';

/** Like an MTA, it leaves out the steps that the filter declined. */
const prelude = (socket: string, version: number) => `
  function ok(err) if err ~= nil then error(err, 2) end end
  conn = assert(mt.connect("${socket}", 40, 0.25))
  ok(mt.negotiate(conn, ${version}, nil, nil))
  function step(declined, send, ...)
    if mt.test_option(conn, declined) then return end
    ok(send(conn, ...))
    assert(mt.getreply(conn) == SMFIR_CONTINUE, "refused")
  end
  function message(headers)
    step(SMFIP_NOMAIL, mt.mailfrom, "<a@sender.test>")
    for i = 1, 3 do step(SMFIP_NORCPT, mt.rcptto, "<r" .. i .. "@example.test>") end
    ${version > 3 ? 'step(SMFIP_NODATA, mt.data)' : ''}
    for _, header in ipairs(headers) do step(SMFIP_NOHDRS, mt.header, header[1], header[2]) end
    step(SMFIP_NOEOH, mt.eoh)
    step(SMFIP_NOBODY, mt.bodystring, "hello\\r\\n")
    ok(mt.eom(conn))
    assert(mt.getreply(conn) == SMFIR_CONTINUE or mt.getreply(conn) == SMFIR_ACCEPT, "refused")
  end
`;

const FILTER = `
  import { MilterServer } from '${join(CHECKOUT, 'dist/protocols/milter/index.js')}';
  await new MilterServer({
    actions: ['addHeaders', 'changeHeaders', 'addRecipients', 'replaceBody', 'quarantine'],
    onError: (error) => console.log('fault', error.message),
    session(context) {
      const seen = [context.version, context.macro('j')];
      return {
        connect: ({ address }) => void seen.push(address),
        mail: async (sender) => void seen.push(sender),
        rcpt: (to) => to.startsWith('late') ? { kind: 'reply', code: 450, text: 'Later' } : undefined,
        header: ({ value }) => void seen.push(value),
        body: async (chunk) => void seen.push(chunk.length),
        endOfMessage(editor) {
          editor.insertHeader(0, 'X-Seen', seen.join(' '));
          editor.deleteHeader('Subject', 1);
          editor.addRecipient('copy@example.test');
          editor.replaceBody('new');
          editor.quarantine('held');
        },
      };
    },
  }).listen({ kind: 'unix', path: '/run/filter.sock' });
  console.log('ready');
`;

describeLab('miltertest', (lab) => {
  let host: Host;
  const drive = async (script: string) => {
    // A failed Lua assertion becomes output, which the test then shows.
    host.writeFile(
      '/run/session.lua',
      `local done, err = pcall(function() ${script} end)\nif not done then print(err) end`,
    );
    const { stdout } = await host.run(['miltertest', '-s', '/run/session.lua']);
    return stdout
      .trim()
      .split('\n')
      .map((line) => line.trim());
  };
  before(async () => {
    host = await lab.host('mx', { addresses: ['192.0.2.10', '192.0.2.11'], packages: ['miltertest'] });
    await host
      .spawn([process.execPath, '--input-type=module', '-e', FILTER], { name: 'filter' })
      .waitForLog(/ready/);
  });

  for (const version of [2, 6]) {
    it(`drives the library through a session at version ${version}`, async () => {
      const output = await drive(`${prelude('unix:/run/filter.sock', version)}
        mt.macro(conn, SMFIC_CONNECT, "j", "mx.test")
        step(SMFIP_NOCONNECT, mt.conninfo, "sender.test", "2001:db8::7")
        step(SMFIP_NOHELO, mt.helo, "sender.test")
        message({{"Subject", "hi"}})
        print(mt.getheader(conn, "X-Seen", 0))
        assert(mt.eom_check(conn, ${version === 2 ? 'MT_HDRADD' : 'MT_HDRINSERT'}, "X-Seen"), "header")
        assert(mt.eom_check(conn, MT_HDRDELETE, "Subject"), "deletion")
        assert(mt.eom_check(conn, MT_RCPTADD, "<copy@example.test>"), "recipient")
        assert(mt.eom_check(conn, MT_BODYCHANGE, "new"), "body")
        assert(mt.eom_check(conn, MT_QUARANTINE, "held"), "quarantine")
        ok(mt.mailfrom(conn, "<>"))
        ok(mt.rcptto(conn, "<late@example.test>"))
        assert(mt.getreply(conn) == SMFIR_REPLYCODE, "reply code")
        mt.disconnect(conn)`);
      assert.deepEqual(output, [`${version} mx.test 2001:db8::7 a@sender.test hi 7`]);
    });
  }

  it('gets one header at the top from the sidecar, and forged copies deleted', async () => {
    await startSidecar(host, {
      domains: ['example.test'],
      mode: 'enforce',
      state_dir: 'state',
      mx: [10, 11].map((n) => ({ name: `mx${n}.example.test`, addresses: [`192.0.2.${n}`] })),
      gate: { backend: 'smtp', hold: '60s' },
      milter: { listen: '127.0.0.1:8894' },
    });
    const arrive = (address: string) => `${prelude('inet:8894@127.0.0.1', 6)}
      mt.macro(conn, SMFIC_CONNECT, "j", "mx.example.test", "{daemon_addr}", "${address}", "{daemon_port}", "25")
      ok(mt.conninfo(conn, "sender.test", "198.51.100.7"))`;
    const [header, ...rest] = await drive(`${arrive('192.0.2.10')}
      if mt.getreply(conn) ~= SMFIR_TEMPFAIL and mt.getreply(conn) ~= SMFIR_REPLYCODE then
        step(SMFIP_NOHELO, mt.helo, "sender.test")
        step(SMFIP_NOMAIL, mt.mailfrom, "<a@sender.test>")
        ok(mt.rcptto(conn, "<r@example.test>"))
        assert(mt.getreply(conn) == SMFIR_REPLYCODE, "the primary did not refuse")
      end
      mt.disconnect(conn)
      ${arrive('192.0.2.11')}
      step(SMFIP_NOHELO, mt.helo, "sender.test")
      message({{"X-MXFallback", "pass; forged"}, {"Subject", "hi"}, {"X-MXFallback", "pass; forged too"}})
      local value = mt.getheader(conn, "X-MXFallback", 0)
      print(value)
      assert(mt.eom_check(conn, MT_HDRINSERT, "X-MXFallback", value, 0), "not at the top")
      assert(mt.getheader(conn, "X-MXFallback", 1) == nil, "two headers")
      assert(mt.eom_check(conn, MT_HDRDELETE, "X-MXFallback"), "forgery kept")
      mt.disconnect(conn)`);
    assert.match(header!, /^pass; reason=fallback; client=198\.51\.100\.7; mx=192\.0\.2\.11/);
    assert.deepEqual(rest, []);
  });
});
