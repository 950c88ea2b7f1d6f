import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { beforeAll, onTestFinished } from 'vitest';
import { BIN, FREE_PORTS, TestGateway } from './test-gateway.js';

/** `enrollgate serve` as a process of its own, stopped when the test ends. */
export async function startServer(env: Record<string, string>, program = BIN, atEnd = onTestFinished) {
  const child = spawn(process.execPath, [program, 'serve', '--json'], {
    env: { PATH: process.env.PATH, ...FREE_PORTS, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const exited = once(child, 'exit').then(([code]) => code as number | null);
  let log = '';
  child.stderr.on('data', (chunk) => (log += chunk));
  const stop = (signal: NodeJS.Signals = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  atEnd(async () => void (await stop()));

  let printed = '';
  for await (const line of createInterface(child.stdout)) {
    printed += line;
    if (line === '}') break;
  }
  const { endpoints, fingerprint } = JSON.parse(printed || '{}');
  if (!endpoints) throw new Error(`The server did not start: ${log}`);
  const address = (name: string): string => endpoints.find((endpoint) => endpoint.name === name).address;
  return { url: address('HTTP'), address, endpoints, fingerprint, pid: child.pid!, stop, log: () => log };
}

/** Like `useGateway`, but requests go to a process of its own. */
export function useServerProcess(env: Record<string, string>) {
  const gateway = Object.assign(new TestGateway(env), { pid: 0 });
  beforeAll(async () => {
    await gateway.open();
    const { endpoints, pid, stop } = await startServer(gateway.env, BIN, () => undefined);
    Object.assign(gateway, { endpoints, pid });
    return () => stop().then(() => gateway.stop());
  });
  return gateway;
}

/** Undefined while the embedded database is stopped. */
export function embeddedPid(dataFolder: string) {
  const file = join(dataFolder, 'postgres/postmaster.pid');
  return existsSync(file) ? parseInt(readFileSync(file, 'utf8'), 10) : undefined;
}
