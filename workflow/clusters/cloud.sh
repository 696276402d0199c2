#!/bin/sh
# sh cloud.sh study.toml s3://bucket/results.zarr [--scheduler tcp://host:8786]
# Each process reads the bucket's credentials from its own environment: AWS_ACCESS_KEY_ID and
# AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, or the machine's role. Set AWS_REGION too, and
# AWS_ENDPOINT_URL for a service other than Amazon's.
set -e
study=$1 store=$2
shift 2
hermsim run "$study" --store "$store" "$@"
hermsim verify "$store"
