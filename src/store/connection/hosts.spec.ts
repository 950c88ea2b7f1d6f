import { expect, it } from 'vitest';
import { urlForEachHost } from './hosts.js';

it.each([
  ['postgres://ca:a,b@one/ca?application_name=a,b', ['postgres://ca:a,b@one/ca?application_name=a,b']],
  ['postgres://ca:a@b,c@one/ca', ['postgres://ca:a@b,c@one/ca']],
  ['postgres:///ca?host=%2Frun', ['postgres:///ca?host=%2Frun']],
  [
    'postgresql://ca:a,b@one:1,[::1]:2,three/ca?sslmode=verify-full',
    ['one:1', '[::1]:2', 'three'].map((host) => `postgresql://ca:a,b@${host}/ca?sslmode=verify-full`),
  ],
  ['postgres://one,two', ['postgres://one', 'postgres://two']],
  [
    'postgres:///ca?host=one,two&port=1,2',
    ['postgres:///ca?host=one&port=1', 'postgres:///ca?host=two&port=2'],
  ],
  [
    'postgres:///ca?host=one,two&port=1',
    ['postgres:///ca?host=one&port=1', 'postgres:///ca?host=two&port=1'],
  ],
])('takes the hosts out of %s', (url, urls) => {
  expect(urlForEachHost(url)).toEqual(urls);
});

it('refuses ports that do not match the hosts', () => {
  expect(() => urlForEachHost('postgres:///ca?host=a,b,c&port=1,2')).toThrow('3 hosts and 2 ports');
});

it.each(['one,', 'one,two:port', 'one,::1'])('refuses the hosts %s', (hosts) => {
  expect(() => urlForEachHost(`postgres://ca@${hosts}/ca`)).toThrow('HOST or HOST:PORT');
});
