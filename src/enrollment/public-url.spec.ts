import { expect, it } from 'vitest';
import { keepsStoredUrl } from './public-url.js';

const LOOPBACK = 'http://127.0.0.1:8080';
const OWN = 'http://ca2.example.com:8080';
const IS_SET = { set: true, made: false, 'of unknown origin': null };

it.for<[keyof typeof IS_SET, 'in place' | 'restored', string, string, 'stays' | 'follows']>([
  ['set', 'in place', 'http://127.0.0.1:9000', LOOPBACK, 'stays'],
  ['set', 'in place', LOOPBACK, LOOPBACK, 'stays'],
  ['set', 'restored', 'http://pki.example.com', OWN, 'stays'],
  ['made', 'in place', 'http://ca1.example.com', LOOPBACK, 'follows'],
  ['made', 'restored', 'http://127.0.0.1:9000', LOOPBACK, 'follows'],
  ['made', 'restored', 'http://ca1.example.com:8080', OWN, 'follows'],
  ['made', 'restored', 'http://ca1.example.com:8080', LOOPBACK, 'stays'],
  ['of unknown origin', 'in place', 'http://127.0.0.1:9000', OWN, 'follows'],
  ['of unknown origin', 'in place', 'http://[::1]:9000', LOOPBACK, 'follows'],
  ['of unknown origin', 'in place', 'http://192.0.2.1:8080', LOOPBACK, 'follows'],
  ['of unknown origin', 'in place', 'http://3f2a1b9c:8080', OWN, 'follows'],
  ['of unknown origin', 'in place', 'http://ca2.example.com:9000', LOOPBACK, 'follows'],
  ['of unknown origin', 'in place', 'http://ca2.example.com', 'http://ca2.example.com', 'follows'],
  ['of unknown origin', 'in place', 'http://ca2.example.com', OWN, 'stays'],
  ['of unknown origin', 'in place', 'http://pki.example.com:8080', OWN, 'stays'],
  ['of unknown origin', 'in place', 'https://127.0.0.1:8443', LOOPBACK, 'stays'],
  ['of unknown origin', 'in place', 'http://192.0.2.1:8080/pki', LOOPBACK, 'stays'],
  ['of unknown origin', 'restored', 'http://127.0.0.1:9000', LOOPBACK, 'follows'],
  ['of unknown origin', 'restored', 'http://ca2.example.com:9000', OWN, 'follows'],
  ['of unknown origin', 'restored', OWN, LOOPBACK, 'stays'],
  ['of unknown origin', 'restored', 'http://192.0.2.1:8080', OWN, 'stays'],
  ['of unknown origin', 'restored', 'http://pki.example.com', LOOPBACK, 'stays'],
])('a URL %s, %s: %s, where host and port give %s, %s', ([origin, way, publicUrl, made, verdict]) => {
  const stored = { publicUrl, publicUrlIsSet: IS_SET[origin], publicUrlIsRestored: way === 'restored' };
  expect(keepsStoredUrl(stored, made, 'CA2.example.com')).toBe(verdict === 'stays');
});
