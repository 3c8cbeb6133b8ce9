// A resolver that answers from `zone`: { name: { TYPE: [records] } }. A string in place of either is a failure.
export function fakeResolver(zone) {
  const asked = [];
  return {
    zone,
    asked,
    async lookup(name, type) {
      asked.push(`${type} ${name}`);
      const node = zone[name];
      if (node === undefined) return { kind: 'no-name' };
      const records = typeof node === 'string' ? node : node[type];
      if (typeof records === 'string') return { kind: 'failed', cause: records };
      return records ? { kind: 'found', records } : { kind: 'no-data' };
    },
  };
}
