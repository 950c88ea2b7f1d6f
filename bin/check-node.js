// Ends the process on a Node that cannot load the dependencies.
import { createRequire } from 'node:module';

// Nest's Fastify adapter has a part that loads an ES module with require().
if (!process.features.require_module) {
  const { engines } = createRequire(import.meta.url)('../package.json');
  console.error(`enrollgate: Node ${process.versions.node} is not supported; use Node ${engines.node}.`);
  process.exit(1);
}
