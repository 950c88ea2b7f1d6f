import { fork } from 'node:child_process';
import { createRequire } from 'node:module';
import { MINUTE, SECOND } from '#runtime/clock.js';
import type { KeyLocation } from './key-location.js';
import type { Answer, Call, Job } from './token-host.js';

const ANSWER_TIMEOUT = 15 * SECOND;
const GENERATION_TIMEOUT = 10 * MINUTE;
const EXIT_TIMEOUT = 2 * SECOND;

const hostProgram = (): string => createRequire(import.meta.url).resolve('#modules/hsm/token-host.js');

/** The vendor's library needs its own variables, and none of the gateway's secrets. */
const hostEnvironment = (): NodeJS.ProcessEnv =>
  Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('ENROLLGATE_')));

/**
 * A child process that talks to one token. Most PKCS#11 calls have no asynchronous form and may wait on
 * a network; out here, a library that blocks, hangs or crashes cannot take the gateway with it.
 */
export class TokenProcess {
  hasWorked = false;
  private readonly child = fork(hostProgram(), {
    env: hostEnvironment(),
    execArgv: [],
    serialization: 'advanced',
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  private readonly waiting = new Map<number, (answer: Answer) => void>();
  private calls = 0;

  constructor(private readonly location: KeyLocation) {
    this.child.on('message', (answer: Answer) => this.waiting.get(answer.id)?.(answer));
    this.child.on('error', (error) => this.failAll(error.message));
    this.child.on('exit', (code, signal) => this.failAll(`its library ended (${signal ?? code ?? ''})`));
  }

  call(job: Job): Promise<Buffer> {
    const call: Call = { id: ++this.calls, location: this.location, job };
    return new Promise((resolve, reject) => {
      const timeout = job.kind === 'generate' ? GENERATION_TIMEOUT : ANSWER_TIMEOUT;
      const timer = setTimeout(() => this.failAll('the token does not answer'), timeout);
      this.waiting.set(call.id, (answer) => {
        clearTimeout(timer);
        this.waiting.delete(call.id);
        this.hasWorked ||= 'result' in answer;
        if ('result' in answer) resolve(answer.result);
        else reject(new Error(answer.problem));
      });
      this.child.send(call);
    });
  }

  /** Gives the library a moment to close its sessions. */
  close(reason: string): void {
    this.failAll(reason);
    if (this.child.connected) this.child.disconnect();
    setTimeout(() => this.child.kill('SIGKILL'), EXIT_TIMEOUT).unref();
  }

  private failAll(problem: string): void {
    for (const [id, settle] of this.waiting) settle({ id, problem });
  }
}
