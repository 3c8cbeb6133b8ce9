// Ways to write an envelope address that RFC 5321 does not allow, and MTAs may take all the same.
import fc from 'fast-check';

const one = fc.constantFrom;
const DECOY = 'postmaster@decoy.test';
const filler = one('', '', '', '', ' ', '(x)', `(${DECOY})`, '(a (b) \\) c)');
const user = one('u', 'Ann.Lee', '"u"', '"a.b"', 'a."b"', 'u\\v', "o'neil");
const WRAPPERS = [
  (address) => address,
  (address) => `<${address}>`,
  (address) => `postmaster+ <${address}>`,
  (address) => `"${DECOY}" <${address}>`,
  (address) => `${DECOY} <${address}>`,
  (address) => `${address};`,
  (address) => `${address},`,
  (address) => `group:${address};`,
  (address) => `@decoy.test:${address}`,
  (address) => `@decoy.test,@other.test:${address}`,
];

/** Some user at the domain. */
export const spelt = (domain) =>
  fc
    .tuple(
      one(...WRAPPERS),
      filler,
      user,
      filler,
      filler,
      one(domain, domain.toUpperCase(), `${domain}.`),
      filler,
    )
    .map(([wrap, before, local, left, right, host, after]) =>
      wrap(`${before}${local}${left}@${right}${host}${after}`),
    );
