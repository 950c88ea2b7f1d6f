// Makes a value longer or a list larger. The same draws give the same message at any size, so that costs can be compared.
import { Asn1 } from '#pki/asn1/asn1.js';
import { Tag } from '#pki/asn1/tags.js';
import { attempt } from '#pki/errors.js';
import type { Mutator } from './mutator.js';
import { copyOf, encode, everyNode, toNode, type Node } from './tree.js';

const TEXT_TAGS = [Tag.utf8String, Tag.printableString, Tag.ia5String, 0x81, 0x82, 0x86];
/** So that the largest message stays under the limit on ASN.1 values. */
const BYTES_PER_NODE = 24;
/** On a socket a frame or an END line makes a message, and thousands of those are many cases, not a large one. */
const BYTES_PER_MESSAGE = 8000;

const repeating = (unit: string | Buffer) => (size: number) => Buffer.alloc(size, unit);

/** Runs on which patterns backtrack, and on which normalization and Punycode take quadratic time. */
const RUNS = [
  ...['a', 'a.', 'a.', '.', 'a@', ' ', '-', '%', 'a?', '1', ',', '\\', '<', '=', '\r', '/'].map(repeating),
  repeating(Buffer.of(0xff)),
  (size: number) => Buffer.from('\u0301'.repeat(size / 4) + '\u0323'.repeat(size / 4)),
  (size: number) =>
    Buffer.from(
      Array.from({ length: size / 3 }, (_, index) => String.fromCharCode(0x4e00 + (index % 20_000))).join(''),
    ),
];
/** What follows a run, so that a pattern fails at its very end. */
const SPOILERS = ['', '', ' x', '\0', '!'];

/** Differs in its first value, or else a check for duplicates would end the work at once. */
function numbered(original: Node, number: number) {
  const copy = copyOf(original);
  const leaf = everyNode(copy).find(({ children }) => children.length === 0)!;
  const digits = [number % 26, Math.floor(number / 26) % 26, Math.floor(number / 676) % 26];
  leaf.content = Buffer.concat([leaf.content, Buffer.from(digits.map((digit) => 0x61 + digit))]);
  return copy;
}

export class Grower {
  constructor(
    private readonly dice: Pick<Mutator, 'below' | 'pick'>,
    private readonly size: number,
  ) {}

  /** In one place, or in two, since a long value beside a long list may cost their product. */
  grow(part: Buffer) {
    const parsed = part[0] === Tag.sequence ? attempt(() => Asn1.parse(part, 'part')) : undefined;
    if (!parsed) return this.text(part);
    const root = toNode(parsed);
    const nodes = everyNode(root);
    const places = this.dice.pick([1, 1, 2]);
    for (let place = 0; place < places; place++) this.change(nodes, this.size / places);
    return encode(root);
  }

  private change(nodes: Node[], size: number) {
    const texts = nodes.filter(({ tag }) => TEXT_TAGS.includes(tag));
    const node = this.dice.pick(this.dice.below(3) === 0 && texts.length > 0 ? texts : nodes);
    if (node.children.length === 0) return void (node.content = this.lengthened(node.content, size));
    const model = this.dice.pick(node.children);
    const count = size / Math.max(encode(model).length + 3, BYTES_PER_NODE * everyNode(model).length);
    const copy = this.dice.pick([copyOf, numbered, numbered]);
    node.children = [...node.children, ...Array.from({ length: count }, (_, index) => copy(model, index))];
  }

  private lengthened(value: Buffer, size: number) {
    const at = this.dice.pick([0, value.length, Math.floor((value.length * this.dice.below(100)) / 100)]);
    const run = this.dice.pick(RUNS)(size);
    return Buffer.concat([
      value.subarray(0, at),
      run,
      Buffer.from(this.dice.pick(SPOILERS)),
      value.subarray(at),
    ]);
  }

  private text(part: Buffer) {
    const lines = part.toString('latin1').split(/(?<=\n)/);
    const at = Math.floor((lines.length * this.dice.below(1000)) / 1000);
    const passage = lines.slice(at, at + this.dice.pick([1, 1, 3, lines.length])).join('') || '\n';
    const isMessage = passage.startsWith('\0') || passage.includes('-END ');
    const copies = this.size / Math.max(passage.length, isMessage ? BYTES_PER_MESSAGE : 1);
    const line = Buffer.from(lines[at].trimEnd(), 'latin1');
    lines[at] = this.dice.pick([
      () => passage.repeat(copies) + lines[at],
      () => this.lengthened(line, this.size).toString('latin1') + lines[at].slice(line.length),
    ])();
    return Buffer.from(lines.join(''), 'latin1');
  }
}
