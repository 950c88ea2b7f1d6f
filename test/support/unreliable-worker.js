// The program of a thread whose jobs dawdle, fail, exit and crash.
import { hash } from 'node:crypto';
import { setImmediate } from 'node:timers';
import { setTimeout as sleep } from 'node:timers/promises';
import { serveJobs } from '#pki/crypto/serve-jobs.js';

serveJobs({
  async hashSlowly(index) {
    await sleep(20 - (index % 20));
    return hash(index % 7 === 0 ? 'no such hash' : 'sha256', String(index));
  },
  double: (value) => 2 * value,
  end: () => process.exit(),
  crash() {
    setImmediate(() => {
      throw new Error('out of order');
    });
    return new Promise(() => undefined);
  },
});
