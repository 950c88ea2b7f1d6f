// LDAP string preparation (RFC 4518 §2), by which relying parties compare names (RFC 5280 §7.1).

/** Sorting a run of combining marks takes quadratic time, so one longer than any script needs is cut (UAX #15 §13). */
const LONG_RUN = /([\p{M}\uff9e\uff9f]{32})/u;
const PLAIN_ASCII = /^[ -~]*$/;
const SPACES = /[\t-\r\x85\p{Z}]/gu;
/** §2.2 lists those of Unicode 3.2. The properties take in the later ones. */
const IGNORED = /[\p{Cc}\p{Cf}\p{Default_Ignorable_Code_Point}\u1806\ufffc]/gu;

export const normalizeUnicode = (text: string, form: 'NFC' | 'NFKC'): string =>
  PLAIN_ASCII.test(text)
    ? text
    : text
        .split(LONG_RUN)
        .map((piece) => piece.normalize(form))
        .join('');

/** For caseExactMatch: without invisible characters, compatibility forms and insignificant spaces. */
export function prepareExact(text: string): string {
  const mapped = PLAIN_ASCII.test(text) ? text : text.replace(SPACES, ' ').replace(IGNORED, '');
  return normalizeUnicode(mapped, 'NFKC').replace(/ +/g, ' ').trim();
}

/** For caseIgnoreMatch. The way through upper case folds what lower case alone keeps apart, such as ß and ss. */
export const prepare = (text: string): string =>
  normalizeUnicode(prepareExact(text).toLowerCase().toUpperCase().toLowerCase(), 'NFKC');
