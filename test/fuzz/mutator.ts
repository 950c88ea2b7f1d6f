// Changes valid messages in ways that keep most of their structure, so that a parser gets past its first line.
import { createHash } from 'node:crypto';
import { Asn1 } from '#pki/asn1/asn1.js';
import * as der from '#pki/asn1/der.js';
import { attempt } from '#pki/errors.js';
import { copyOf, encode, everyNode, toNode, type Node } from './tree.js';

const NUMBERS = [
  0n,
  1n,
  2n,
  3n,
  -1n,
  127n,
  128n,
  255n,
  65537n,
  2n ** 31n,
  2n ** 32n,
  2n ** 53n,
  -(2n ** 63n),
  2n ** 4096n,
];
const TAGS = [
  1, 2, 3, 4, 5, 6, 10, 12, 19, 20, 22, 23, 24, 28, 30, 0x23, 0x24, 0x30, 0x31, 0x80, 0x81, 0x82, 0x87, 0xa0,
  0xa1, 0xa2, 0xa3, 0xa4,
];
const TEXTS = [
  ...[
    '',
    '\0',
    'a\0b',
    '\r\n',
    '\xff\xfe',
    '\xd8\x00',
    '\xed\xa0\x80',
    '\\',
    "'",
    '"',
    '%s',
    '$&',
    '<b>',
    '../x',
    '*',
    '@',
    'a@b',
  ],
  ...[
    '__proto__',
    'constructor',
    '00000101000000Z',
    '99991231235959Z',
    '991231235960Z',
    '20300230000000.5+9999',
  ],
  ...[
    'a'.repeat(3000),
    ' '.repeat(20_000),
    '=?utf-8?b?=?=',
    '-----',
    '- ',
    '> ',
    ':',
    ',',
    '=',
    '\n\n',
    '\n ',
    '&#0;',
    '<!--',
  ],
];

export class Mutator {
  private draws = 0;
  /** Parts of other messages, to graft in. */
  private readonly donors: Node[] = [];

  constructor(private readonly seed: string) {}

  below(limit: number) {
    return createHash('md5').update(`${this.seed}/${this.draws++}`).digest().readUInt32BE() % limit;
  }

  pick<Item>(items: readonly Item[]) {
    return items[this.below(items.length)];
  }

  learn(message: Buffer) {
    const parsed = attempt(() => Asn1.parse(message, 'message'));
    if (parsed) this.donors.push(...everyNode(toNode(parsed)));
  }

  bytes(original: Buffer): Buffer {
    const at = this.below(original.length + 1);
    const splice = (removed: number, added: Buffer) =>
      Buffer.concat([original.subarray(0, at), added, original.subarray(at + removed)]);
    return this.pick([
      () => splice(1, Buffer.of((original[at] ?? 0) ^ (1 << this.below(8)))),
      () => splice(1, Buffer.of(this.pick([0, 0x7f, 0x80, 0x84, 0xff]))),
      () => splice(1 + this.below(40), Buffer.of()),
      () => splice(Infinity, Buffer.of()),
      () => splice(0, original.subarray(this.below(at + 1), at)),
      () => splice(this.below(3), Buffer.from(this.pick(TEXTS), 'latin1')),
    ])();
  }

  ber(original: Buffer): Buffer {
    const parsed = attempt(() => Asn1.parse(original, 'message'));
    if (!parsed || this.below(12) === 0) return this.bytes(original);
    const root = toNode(parsed);
    do this.change(this.pick(everyNode(root)));
    while (this.below(3) === 0);
    return encode(root);
  }

  text(original: Buffer): Buffer {
    const lines = original.toString('latin1').split('\n');
    do {
      const at = this.below(lines.length || 1);
      const line = lines[at] ?? '';
      const changed = this.pick([
        () => [],
        () => Array(this.pick([2, 2, 300])).fill(line.slice(0, 1000)),
        () => [this.pick(lines), line],
        () => [line.replace(/\w+/g, (word) => (this.below(3) === 0 ? this.pick(TEXTS) : word))],
        () => [this.bytes(Buffer.from(line, 'latin1')).toString('latin1')],
      ])();
      lines.splice(at, 1, ...changed);
    } while (this.below(2) === 0);
    const text = Buffer.from(lines.join('\n'), 'latin1');
    return this.below(10) === 0 ? this.bytes(text) : text;
  }

  private change(node: Node) {
    const { children } = node;
    const at = this.below(children.length + 1);
    const donor = () => copyOf(this.pick(this.donors));
    const relative = () => {
      const tries = Array.from({ length: 40 }, () => this.pick(this.donors));
      return copyOf(tries.find(({ tag }) => tag === node.tag) ?? tries[0]);
    };
    const setContent = (content: Buffer) => Object.assign(node, { content, children: [] });
    const ofAny = [
      () => Object.assign(node, relative()),
      () => Object.assign(node, relative()),
      () => Object.assign(node, donor()),
      () => (node.tag = this.pick(TAGS)),
      () => setContent(Buffer.of()),
      () =>
        Object.assign(node, {
          tag: this.pick([0x30, 0xa0, node.tag | 0x20]),
          content: Buffer.of(),
          children: [{ ...node }],
        }),
    ];
    const ofParent = [
      () => children.splice(at, 1),
      () => children.splice(at, 0, donor()),
      () => children.push(...Array.from({ length: this.pick([1, 1, 1, 120]) }, () => copyOf(children[0]))),
      () => children.reverse(),
      () => (node.isIndefinite = true),
    ];
    const ofValue = [
      () => setContent(this.bytes(node.content)),
      () => setContent(Buffer.from(this.pick(TEXTS), 'latin1')),
      () => setContent(Asn1.parse(der.integer(this.pick(NUMBERS)), 'number').content),
      () => setContent(Buffer.concat([node.content.subarray(0, -1), Buffer.of(this.below(40))])),
    ];
    this.pick([...ofAny, ...(children.length > 0 ? ofParent : ofValue)])();
  }
}
