// The program of a crypto thread.
import { CRYPTO_JOBS } from './crypto-jobs.js';
import { serveJobs } from './serve-jobs.js';

serveJobs(CRYPTO_JOBS);
