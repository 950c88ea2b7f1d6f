// What a profile asks of a distinguished name: `names.subjectPattern` and `names.subject`.
import { quoted } from '#pki/text.js';
import { ATTRIBUTE_LABELS, attributeLabel, findAttributeType } from '#pki/x509/name-attributes.js';
import { formatName, type Name, type NameAttribute } from '#pki/x509/name.js';
import { prepareExact } from '#pki/x509/string-preparation.js';
import type { AttributeRule } from '../profiles/name-rules.js';
import type { Profile } from '../profiles/profile.js';

/** The `=` with which a value imitates an attribute. The padding of base64 is none. */
const IMITATION = new RegExp(`(?<=${ATTRIBUTE_LABELS.join('|')}|\\.\\d{1,39})=(?=[^=])`, 'g');
/** An escaped character or a class of characters, in a regular expression. */
const PATTERN_ITEM = /\\.|\[(?:\\.|[^\\\]])*\]?/gs;

const matches = (pattern: string, text: string): boolean => new RegExp(`^(?:${pattern})$`, 'u').test(text);

/**
 * The text of a name hides its structure from a pattern: `[^,]+` runs over the `+` before a further attribute, and
 * `,O=` is found in a value. So the name must also match with each attribute as a part of its own, and imitations masked.
 */
function matchesByAttribute(name: Name, pattern: string): boolean {
  const attributes = name.rdns.flatMap((rdn) => rdn.toReversed());
  const rdns = attributes.map((attribute) => [
    { ...attribute, value: attribute.value.replace(IMITATION, '\ufffd') },
  ]);
  const hasJoinedAttributes = attributes.length > name.rdns.length;
  const widened = pattern.replace(PATTERN_ITEM, (item) => (['\\+', '[+]'].includes(item) ? '[+,]' : item));
  return matches(hasJoinedAttributes ? widened : pattern, formatName({ ...name, rdns }));
}

function fitsPattern(name: Name, pattern: string): boolean {
  // A value that is no string shows as hex, which says nothing unless the pattern asks for it.
  const spelled = pattern.replaceAll('\\', '');
  const isJudged = ({ type, isText }: NameAttribute): boolean =>
    isText || spelled.includes(`${attributeLabel(type)}=#`);
  return (
    name.rdns.flat().every(isJudged) &&
    matches(pattern, formatName(name)) &&
    matchesByAttribute(name, pattern)
  );
}

function findRuleProblem(
  label: string,
  attributes: readonly NameAttribute[],
  rule: AttributeRule,
): string | undefined {
  const { fixed, pattern, max, required = fixed !== undefined } = rule;
  if (required && !attributes.some(({ value }) => prepareExact(value) !== ''))
    return `it needs the attribute ${label}`;
  if (attributes.length > max) return `it may have ${label} only ${max === 1 ? 'once' : `${max} times`}`;
  if (fixed === undefined && pattern === undefined) return undefined;
  if (attributes.some(({ isText }) => !isText)) return `its ${label} must be text`;
  if (fixed !== undefined && attributes.some(({ value }) => value !== fixed))
    return `its ${label} must be ${quoted(fixed)}`;
  const spellings = attributes.flatMap(({ value }) => [value, prepareExact(value)]);
  return pattern === undefined || spellings.every((value) => matches(pattern, value))
    ? undefined
    : `its ${label} must match the pattern ${pattern}`;
}

function findAttributeProblem(name: Name, rules: Profile['names']['subject']): string | undefined {
  const byType = new Map(
    Object.entries(rules).map(([label, rule]) => [findAttributeType(label)?.oid ?? label, rule]),
  );
  if (byType.size === 0) return undefined;
  const attributes = name.rdns.flat();
  const unlisted = attributes.find(({ type }) => !byType.has(type));
  if (unlisted) return `it may not have the attribute ${attributeLabel(unlisted.type)}`;
  return [...byType]
    .map(([oid, rule]) =>
      findRuleProblem(
        attributeLabel(oid),
        attributes.filter(({ type }) => type === oid),
        rule,
      ),
    )
    .find(Boolean);
}

/** Completes "The subject …". Undefined where the name meets the rules. */
export function findSubjectProblem(name: Name, { name: profile, names: rules }: Profile): string | undefined {
  const { subjectPattern } = rules;
  if (subjectPattern !== undefined && !fitsPattern(name, subjectPattern))
    return `does not match the pattern ${subjectPattern} of the profile "${profile}"`;
  const problem = findAttributeProblem(name, rules.subject);
  return problem && `does not suit the profile "${profile}": ${problem}`;
}
