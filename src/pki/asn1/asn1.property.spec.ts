import * as asn1js from 'asn1js';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { attempt } from '../errors.js';
import { parseName } from '../x509/name-parser.js';
import { decodeName, formatName } from '../x509/name.js';
import { Asn1 } from './asn1.js';
import * as der from './der.js';

const SEEDED = { seed: 5280, numRuns: 300 };
const bytes = fc.uint8Array({ maxLength: 300 }).map((array) => Buffer.from(array));
const oids = fc.array(fc.nat(), { maxLength: 8 }).map((arcs) => ['1', '3', ...arcs].join('.'));
const times = fc.integer({ min: -2e9, max: 2e9 }).map((seconds) => new Date(seconds * 2000));

/** BER with definite and indefinite lengths mixed. */
const { tree } = fc.letrec<{ tree: Buffer }>((self) => ({
  tree: fc.oneof(
    { maxDepth: 5 },
    fc.oneof(bytes.map(der.octetString), fc.bigInt().map(der.integer), oids.map(der.oid)),
    fc
      .tuple(fc.constantFrom(0x30, 0x31, 0xa3), fc.array(self('tree'), { maxLength: 4 }), fc.boolean())
      .map(([tag, parts, isIndefinite]) =>
        isIndefinite
          ? Buffer.concat([Buffer.of(tag, 0x80), ...parts, Buffer.of(0, 0)])
          : der.element(tag, parts),
      ),
  ),
}));

const parse = (encoded: Buffer) => Asn1.parse(encoded, 'value');
const shapeOf = (node: Asn1) => [node.bytes.toString('hex'), node.children.map(shapeOf)];
const shapeInAsn1js = (block) => [
  Buffer.from(block.valueBeforeDecodeView).toString('hex'),
  block.idBlock.isConstructed ? block.valueBlock.value.map(shapeInAsn1js) : [],
];

describe('what is encoded decodes the same', () => {
  it('for integers, OIDs, times, strings and flags', () => {
    const flags = fc.uniqueArray(fc.nat(40)).map((list) => list.sort((a, b) => a - b));
    const property = fc.property(
      fc.bigInt(),
      oids,
      times,
      fc.string({ unit: 'grapheme' }),
      flags,
      (integer, oid, time, text, positions) => {
        const [a, b, c, d, e] = parse(
          der.sequence(
            der.integer(integer),
            der.oid(oid),
            der.time(time),
            der.utf8String(text),
            der.flags(positions),
          ),
        ).children;
        expect([a.bigint(''), b.oid(''), c.time(''), d.text(''), e.flags('')]).toEqual([
          integer,
          oid,
          time,
          text,
          positions,
        ]);
      },
    );
    fc.assert(property, SEEDED);
  });

  it('for a name, by way of its text', () => {
    const value = fc.oneof(
      fc.string({ unit: 'binary' }),
      fc.string({ unit: fc.constantFrom(...' \\"#+,;=/a\u00a0\n') }),
    );
    const property = fc.property(fc.array(value, { minLength: 1, maxLength: 4 }), (values) => {
      const name = decodeName(
        der.sequenceOf(
          values.map((text) => der.setOf([der.sequence(der.oid('2.5.4.3'), der.utf8String(text))])),
        ),
      );
      // The text does not tell the type of a string.
      expect(parseName(formatName(name)).rdns).toEqual(name.rdns);
    });
    fc.assert(property, SEEDED);
  });
});

describe('the reader agrees with asn1js', () => {
  const read = (encoded: Buffer) => asn1js.fromBER(encoded, { parseEmbedded: false }).result;

  it('on the structure of any BER', () => {
    fc.assert(
      fc.property(
        tree,
        (encoded) => void expect(shapeOf(parse(encoded))).toEqual(shapeInAsn1js(read(encoded))),
      ),
      SEEDED,
    );
  });

  it('and its children always tile their parent, whatever byte is changed', () => {
    const isTiled = (node: Asn1) =>
      !node.isConstructed ||
      (Buffer.concat(node.children.map((child) => child.bytes)).equals(node.content) &&
        node.children.every(isTiled));
    const property = fc.property(tree, fc.nat(), fc.nat(255), (encoded, position, byte) => {
      const changed = Buffer.from(encoded);
      changed[position % changed.length] = byte;
      const node = attempt(() => parse(changed));
      return node === undefined || (node.bytes.equals(changed) && isTiled(node));
    });
    fc.assert(property, { ...SEEDED, numRuns: 2000 });
  });
});
