/**
 * Cloudflare's API, version 4. A batch is one transaction, but reaches the name servers record by record, and
 * deletes first. So records are changed in place: a sender never finds the set empty.
 */
import { z } from 'zod';
import { Api, MAX_PAGES, type Provider, Transient, zoneFinder } from './api.js';
import { dataOf, parseJson, type RecordSet, type Target } from './input.js';

const ENDPOINT = 'https://api.cloudflare.com/client/v4';
/** 200 requests a second from one address. */
const SPACING = 5;
/** Those of every plan. A TTL of 1 would mean "automatic". */
const TTL = { least: 60, most: 86_400 } as const;
const MAX_BATCH = 200;
/** The most for a list of zones. */
const PER_PAGE = '50';
const RIGHTS = 'The token needs Zone:Read and DNS:Edit for the zone.';

const envelope = z.object({
  success: z.boolean(),
  errors: z.array(z.object({ code: z.number().optional(), message: z.string() })).nullish(),
  result: z.unknown().optional(),
  result_info: z.object({ total_pages: z.number().optional() }).nullish(),
});
const zone = z.object({ id: z.string().regex(/^\w+$/), name: z.string(), status: z.string() });
const record = z.object({
  id: z.string(),
  name: z.string(),
  type: z.string(),
  ttl: z.number(),
  content: z.string().default(''),
  priority: z.number().default(0),
  data: z
    .object({ priority: z.number(), weight: z.number(), port: z.number(), target: z.string() })
    .optional()
    .catch(undefined),
});

interface Present extends Target {
  readonly id: string;
  readonly ttl: number;
}

type Batch = Record<'deletes' | 'patches' | 'posts', object[]>;

/** A host keeps its record where it has one, so that no step of the batch makes a duplicate. */
function plan({ name, type, records, ...set }: RecordSet, present: readonly Present[], batch: Batch): void {
  const ttl = Math.min(Math.max(set.ttl, TTL.least), TTL.most);
  const spare = new Set(present);
  const kept = new Map<Target, Present>();
  for (const likeness of [dataOf, ({ target }: Target) => target, () => 'any']) {
    for (const wanted of records.filter((each) => !kept.has(each))) {
      const old = [...spare].find((each) => likeness(each) === likeness(wanted));
      if (old && spare.delete(old)) kept.set(wanted, old);
    }
  }
  for (const wanted of records) {
    const data = type === 'MX' ? { priority: wanted.priority, content: wanted.target } : { data: wanted };
    const old = kept.get(wanted);
    if (!old) batch.posts.push({ name, type, ttl, ...data });
    else if (old.ttl !== ttl || dataOf(old) !== dataOf(wanted))
      batch.patches.push({ id: old.id, name, type, ttl, ...data });
  }
  for (const { id } of spare) batch.deletes.push({ id });
}

export function cloudflare(token: string, deadline: number, endpoint = ENDPOINT): Provider {
  const api = new Api(endpoint, deadline, SPACING);
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };

  async function call(path: string, body?: Batch): Promise<z.output<typeof envelope>> {
    const request = body ? { method: 'POST', headers, body: JSON.stringify(body) } : { headers };
    const { status, text } = await api.send(`${endpoint}${path}`, request);
    const answer = envelope.safeParse(parseJson(text)).data;
    if (status === 200 && answer?.success) return answer;
    const causes = answer?.errors?.map(({ code, message }) => (code ? `${message} (${code})` : message));
    const message = `Cloudflare answered ${status}: ${causes?.join('; ') || 'not an answer of its API'}`;
    if ([408, 409, 429].includes(status) || status >= 500) throw new Transient(message);
    throw new Error(status === 401 || status === 403 ? `${message}. ${RIGHTS}` : message);
  }

  async function list<T>(path: string, filter: Record<string, string>, item: z.ZodType<T>): Promise<T[]> {
    const all: T[] = [];
    for (let page = 1; page <= MAX_PAGES; page++) {
      const query = new URLSearchParams({ ...filter, page: String(page), per_page: PER_PAGE }).toString();
      const { result, result_info } = await api.retrying(() => call(`${path}?${query}`));
      const items = z.array(item).safeParse(result).data;
      if (!items) throw new Error(`Cloudflare's list at ${path} is not in the form that its API documents`);
      all.push(...items);
      if (items.length === 0 || page >= (result_info?.total_pages ?? Infinity)) return all;
    }
    throw new Error(`Cloudflare's list at ${path} has more than ${MAX_PAGES} pages`);
  }

  const zoneOf = zoneFinder(async (name) => {
    const named = (await list('/zones', { name }, zone)).filter((each) => each.name === name);
    // Another account may hold a copy that is pending or has moved away.
    const active = named.filter(({ status }) => status === 'active');
    const [found, second] = active.length > 0 ? active : named;
    if (second) throw new Error(`several zones are called ${name}. Limit the token to one.`);
    return found?.id;
  }, RIGHTS);

  async function present(path: string, { name, type }: RecordSet): Promise<Present[]> {
    const listed = await list(path, { type, 'name.exact': name }, record);
    // Whatever else got through the filter would be deleted.
    return listed
      .filter((each) => each.type === type && each.name.toLowerCase() === name)
      .map(({ id, ttl, priority, content, data }) => {
        const fields = data ?? { priority, target: content };
        return { id, ttl, ...fields, target: fields.target.toLowerCase().replace(/\.$/, '') };
      });
  }

  return {
    secrets: [token],
    async replace(domain, sets) {
      const path = `/zones/${await zoneOf(domain)}/dns_records`;
      // A batch whose answer was lost may have been carried out, so each try reads the records anew.
      await api.retrying(async () => {
        const batch: Batch = { deletes: [], patches: [], posts: [] };
        for (const set of sets) plan(set, await present(path, set), batch);
        const size = Object.values(batch).flat().length;
        if (size > MAX_BATCH)
          throw new Error(
            `it needs ${size} changes, and a batch holds ${MAX_BATCH}. Delete old MX records by hand.`,
          );
        if (size > 0) await call(`${path}/batch`, batch);
      });
    },
  };
}
