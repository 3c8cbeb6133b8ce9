/** SPF at RCPT, and DKIM and DMARC at the end of the message, reported in one header. */
import { guarded } from '../../../base/guarded.js';
import { optionalResolverFor, resolverFor } from '../lookup-shares.js';
import type { Services } from '../services.js';
import type { ContentReader, Eventually, Finding, Message, SessionView, Stage } from '../stage.js';
import { FromFields } from './authors.js';
import { DkimRun } from './dkim.js';
import { checkDmarc } from './dmarc.js';
import { contentFindings, spfFinding } from './findings.js';
import { HeaderBlock } from './header-block.js';
import { loadLibrary } from './library.js';
import { Lookups } from './lookups.js';
import { type OptionalCheck, optionalFindings, OptionalRun, sparing } from './optional.js';
import { type Outcomes, RESULTS_HEADER, resultsValue } from './results-header.js';
import type { AuthenticationSettings } from '../../../config/sections/authentication.js';
import { spfOf, spfIdentity, type SpfOutcome } from './spf.js';

/** Shares of the deadline. We give up on DNS before it, so that there is still a result to report. */
const ALL_LOOKUPS = 0.85;
/** At the end of a message SPF and DKIM get this much, and leave the rest to DMARC. */
const BEFORE_DMARC = 0.6;

interface SpfCheck {
  readonly running: Promise<SpfOutcome>;
  /** What RCPT goes by, so that a message waits once and its recipients get one answer. */
  atRecipient?: Eventually<SpfOutcome>;
  reported?: boolean;
}

export function authenticationStage(
  settings: AuthenticationSettings,
  { resolver, clock }: Services,
  optional: readonly OptionalCheck[] = [],
): Stage {
  const library = loadLibrary();
  const checks = new WeakMap<Message, SpfCheck>();

  function startSpf(session: SessionView): SpfCheck {
    const check = checks.get(session.message) ?? {
      running: spfOf(library, resolver, session).catch(() => unknownSpf(session)),
    };
    checks.set(session.message, check);
    return check;
  }

  function awaitSpf(session: SessionView, share: number): Eventually<SpfOutcome> {
    const { running } = startSpf(session);
    return guarded(
      () => running,
      settings.deadline * share,
      () => unknownSpf(session),
    );
  }

  /** The wait starts with `prepare`, or it would outlast a deadline of which earlier stages have used most. */
  function spfAtRecipient(session: SessionView): Eventually<SpfOutcome> {
    return (startSpf(session).atRecipient ??= awaitSpf(session, ALL_LOOKUPS));
  }

  function content(session: SessionView): ContentReader {
    const header = new HeaderBlock();
    const from = new FromFields();
    const others = optional.map(
      (check) => new OptionalRun(check, session, optionalResolverFor(resolver, session), settings.deadline),
    );
    let run: DkimRun | undefined;
    const verifying = (): DkimRun =>
      (run ??= new DkimRun(library, resolverFor(resolver, session), header.signed(), clock.now()));

    async function conclude({ resolve }: Lookups): Promise<Outcomes> {
      const [spf, dkim] = await Promise.all([
        awaitSpf(session, BEFORE_DMARC),
        verifying().end(settings.deadline * BEFORE_DMARC),
      ]);
      return {
        spf,
        dkim,
        dmarc: await checkDmarc(library, resolve, { authors: from.authors(), spf, dkim }),
      };
    }

    // No RCPT has started it if every recipient is exempt.
    startSpf(session);
    return {
      header(field) {
        header.add(field);
        from.add(field);
        for (const other of others) other.header(field);
      },
      body(chunk) {
        const reads = [verifying(), ...others].map((reader) => reader.body(chunk));
        const waits = reads.filter((read) => read instanceof Promise);
        return waits.length > 0 ? Promise.all(waits).then(() => undefined) : undefined;
      },
      abort() {
        for (const reader of [run, ...others]) reader?.abort();
      },
      async end(editor) {
        const lookups = new Lookups(resolverFor(resolver, session));
        const concluding = lookups.within(settings.deadline * ALL_LOOKUPS, conclude(lookups));
        const dmarc = concluding.then(
          (found) => found.dmarc,
          () => ({ result: 'temperror' }),
        );
        const [outcomes, reports] = await Promise.all([
          concluding,
          Promise.all(others.map((other) => other.end(dmarc))),
        ]);
        const results = reports.flatMap((report) => report.results);
        editor.add(RESULTS_HEADER, resultsValue(session.host, withoutOwnHelo(session, outcomes), results));
        for (const [name, value] of reports.flatMap(({ fields = [] }) => fields)) editor.add(name, value);
        return [...optionalFindings(reports), ...contentFindings(settings, outcomes, sparing(reports))];
      },
    };
  }

  return {
    name: 'authentication',
    rules: { ...settings, action: 'log' },
    prepare: (session) => void spfAtRecipient(session),
    async recipient(session) {
      const check = startSpf(session);
      const first = !check.reported;
      check.reported = true;
      const spf = await spfAtRecipient(session);
      const findings: Finding[] = [];
      // Each server of a pool has its own HELO name, which would be a narrower key than its network.
      if (spf.selective && spf.identity === 'mailfrom' && spf.domain)
        findings.push({ kind: 'spf-domain', domain: spf.domain });
      const finding = spfFinding(settings, spf);
      if (finding && (first || (finding.action && finding.action !== 'log' && finding.action !== 'tag')))
        findings.push(finding);
      return findings;
    },
    content,
  };
}

/** The HELO name of a user's machine often spells its address, and such mail may leave the site. */
function withoutOwnHelo({ verdict: { reason } }: SessionView, outcomes: Outcomes): Outcomes {
  const hides = (reason === 'authenticated' || reason === 'local') && outcomes.spf.identity === 'helo';
  return hides ? { ...outcomes, spf: { ...outcomes.spf, domain: undefined } } : outcomes;
}

function unknownSpf(session: SessionView): SpfOutcome {
  return { ...spfIdentity(session), result: 'temperror' };
}
