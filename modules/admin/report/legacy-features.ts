import { Injectable } from '@nestjs/common';
import type { LegacyFeature } from '#dispatch/legacy-feature.js';
import { ModuleParts } from '#gateway-module.js';
import { groupsOf, keyOf, type ClientTraits } from './traits.js';

interface Feature extends Pick<LegacyFeature, 'name' | 'label'> {
  readonly isIn: (traits: ClientTraits) => boolean;
}

const algorithm = (name: string, label: string): Feature => ({
  name,
  label: `${label} in requests`,
  isIn: ({ algorithms }) => algorithms.includes(name),
});

const OF_REQUESTS: readonly Feature[] = [
  algorithm('sha1', 'SHA-1'),
  algorithm('ripemd160', 'RIPEMD-160'),
  algorithm('md5', 'MD5'),
  algorithm('md2', 'MD2'),
  algorithm('3des', '3DES'),
  algorithm('des', 'DES'),
  { name: 'short-key', label: 'Keys under 2048 bits', isIn: (traits) => keyOf(traits).bits < 2048 },
  { name: 'dsa', label: 'DSA keys', isIn: (traits) => keyOf(traits).type === 'dsa' },
  { name: 'dh', label: 'Diffie-Hellman keys', isIn: (traits) => keyOf(traits).type === 'dh' },
];

const OF_CERTIFICATES: readonly Feature[] = [
  { name: 'x509-v1', label: 'X.509 v1 certificates', isIn: ({ isV1 }) => isV1 },
  {
    name: 'weak-signature',
    label: 'Weakly signed certificates',
    isIn: ({ isWeaklySigned }) => isWeaklySigned,
  },
];

const ofProtocol = ({ name, label, protocol, version }: LegacyFeature): Feature => ({
  name,
  label,
  isIn: (traits) => traits.protocol === protocol && (version === undefined || traits.version === version),
});

/** What the report counts as legacy. docs/report.md lists these. */
@Injectable()
export class LegacyFeatures {
  readonly all: readonly Feature[];

  constructor({ legacyFeatures }: ModuleParts) {
    this.all = [...OF_REQUESTS, ...legacyFeatures.map(ofProtocol), ...OF_CERTIFICATES];
  }

  usedBy(traits: ClientTraits): string[] {
    return this.all.filter(({ isIn }) => isIn(traits)).map(({ name }) => name);
  }

  groupsOf(traits: ClientTraits): string[] {
    return groupsOf(traits, this.usedBy(traits));
  }
}
